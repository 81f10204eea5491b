"""The quick reader of indications, against the protobuf library."""

from hypothesis import given
from hypothesis import strategies as st

from xapp.client import Report
from xapp.service.core.ingest.submissions import Submission
from xapp.service.grpc import indications
from xapp.service.grpc.plain_reports import Scan
from xapp.service.proto.ingest_pb2 import Indication
from xapp.service.settings import Settings

SETTINGS = Settings(max_beams=4, live_cues=True)


def mostly(usual, odd):
    return st.integers(0, 11).flatmap(lambda n: usual if n else odd)


ids = mostly(st.sampled_from(["a", "b", "Aa", "BB", "zelle-ü", "x" * 128]), st.sampled_from(["", " ", "\n", "x" * 129]))
beams = st.fixed_dictionaries(
    {"cell": ids, "beam": st.integers(0, 2**32 - 1), "rsrp_dbm": mostly(st.integers(-99, 0), st.floats(width=32))}
)
ranges = st.fixed_dictionaries({"cell": ids, "range_m": mostly(st.integers(0, 900), st.floats(width=32))})
reports = st.builds(
    Report,
    ue=ids,
    time_s=mostly(st.floats(-1e9, 1e9), st.none() | st.floats()),
    beams=mostly(st.lists(beams, min_size=1, max_size=4), st.lists(beams, max_size=6)),
    ranges=mostly(st.lists(ranges, max_size=1), st.lists(ranges, max_size=6)),
    previous_ue=mostly(st.just(""), ids),
    cue=mostly(st.none(), st.just({"x_m": 1, "y_m": 2})),
    cells=mostly(st.none(), st.just([{"cell": "c", "rsrp_dbm": -90}])),
)
# Fields of a later version: a number, some bytes, and a group.
additions = mostly(st.just(b""), st.sampled_from([b"\xf8\x01\x05", b"\xfa\x01\x02\x1a\x00", b"\x7b\x1a\x00\x7c"]))


@given(st.lists(st.tuples(reports, additions), min_size=4, max_size=14), additions)
def test_it_reads_what_the_library_reads(pairs, addition):
    known = [Report.FromString(report.SerializeToString() + more) for report, more in pairs]
    content = addition + Indication(node="n", sequence=3, reports=known).SerializeToString()
    quick, slow = indications.message_of(content, 1, SETTINGS).read_piece(), Submission(SETTINGS, "n", 3)
    for report in Indication.FromString(content).reports:
        indications._add(slow, report)
    slow.arrival_s = quick.arrival_s
    assert repr(vars(quick)) == repr(vars(slow))  # NaN is not equal to itself.


def test_a_usual_report_takes_the_quick_way():
    usual = {"ue": "a", "time_s": 0, "beams": [{"cell": "1", "rsrp_dbm": -80}]}
    others = [usual | {"ranges": [{"cell": "1", "range_m": 0}], "previous_ue": "b"}, usual | {"cue": {"x_m": 1}}]
    content = Indication(reports=[usual, *others]).SerializeToString()
    assert Scan(content, 3, SETTINGS).plain.tolist() == [True, True, False]
