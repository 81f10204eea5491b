import json
import struct
import subprocess
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.ran.messages import encoders
from tests.ran.messages.encoders import SAMPLES, cell, needs_samples
from tests.ric_doubles import KPM_OID, RC_OID, definition
from tests.tools import tool
from xapp.data.site import CellNotes
from xapp.ran import rmr
from xapp.ran.cell_directory import CellDirectory
from xapp.ran.logs.gnb_log import LogParser
from xapp.ran.messages import e2sm_rc, rrc
from xapp.ran.messages.measurements import DecodeError, MeasuredCell, NoMeasurementError, rsrp_dbm
from xapp.ran.periods import Periods

CELLS = (cell(17, 80, [(3, 80), (63, 61)]), cell(1007, 55), cell(0, 42, [(0, 42)]))
REPORT = encoders.rrc(*CELLS, location=encoders.location(-33.9, 151.2, 10))
COPY = encoders.indication(encoders.octets(3, REPORT), encoders.octets(4, encoders.ue_id(70_000)))

codes = st.integers(0, 126)
measured = st.tuples(
    st.none() | st.integers(0, 1007), st.none() | codes, st.lists(st.tuples(st.integers(0, 63), codes), max_size=8)
)
values = st.one_of(
    st.tuples(st.just("flag"), st.booleans()),
    st.tuples(st.sampled_from(["whole", "later"]), st.integers(-(2**40), 2**40)),
    st.tuples(st.just("real"), st.tuples(st.integers(1, 99), st.just(2), st.integers(-3, 3))),
    st.tuples(st.just("bits"), st.tuples(st.integers(0, 31), st.integers(5, 30))),
    st.tuples(st.just("octets"), st.binary(max_size=300)),
    st.tuples(st.just("text"), st.text("abc 12", max_size=9)),
)


numbers = st.integers(5, 2**33)
elements = st.just(("plain", {})) | st.tuples(
    st.sampled_from(["key", "plain"]), st.fixed_dictionaries({"value": values})
)
leaves = st.fixed_dictionaries({"id": numbers, "content": elements}, optional={"later": st.integers(0, 999)})


def nested(items):
    structures = st.fixed_dictionaries({}, optional={"items": st.lists(items, min_size=1, max_size=2)})
    lists = st.lists(structures, min_size=1, max_size=2).map(lambda rows: ("list", {"value": {"rows": rows}}))
    return st.fixed_dictionaries(
        {"id": numbers, "content": lists | structures.map(lambda value: ("structure", {"value": value}))}
    )


@given(st.lists(measured, min_size=1, max_size=5))
def test_a_report_reads_the_same_from_bytes_and_from_the_log(cells):
    expected = tuple(MeasuredCell(n == 0, pci, code, tuple(beams)) for n, (pci, code, beams) in enumerate(cells))
    made = [cell(*each) for each in cells]
    (entry,) = LogParser().feed(encoders.logged(1.8e9 + 0.25, 3, *made).split("\n"))
    assert rrc.from_bytes(encoders.rrc(*made)).cells == rrc.from_json(entry.json).cells == expected
    assert (entry.time_s, entry.ue) == (1.8e9 + 0.25, "3-0x4603")


def test_rsrp_codes_and_locations():
    assert [rsrp_dbm(code) for code in (0, 1, 80, 125, 126)] == [-156, -155.5, -76.5, -31.5, -31]
    assert rrc.from_bytes(encoders.rrc(cell(1, 127, [(0, 127), (1, 9)]))).cells == (
        MeasuredCell(True, 1, None, ((1, 9),)),
    )
    place = rrc.location_of(rrc.from_bytes(REPORT).location)
    assert (place.lat, place.lon, place.sigma_m) == pytest.approx((-33.9, 151.2, 15.9374), abs=1e-4)
    with pytest.raises(NoMeasurementError):
        rrc.from_bytes(encoders.other_rrc())


@given(st.lists(leaves | nested(leaves | nested(leaves)), max_size=3), st.integers(0, 2**40 - 1))
def test_an_indication_gives_its_report_and_ue_whatever_else_it_holds(others, amf):
    message = encoders.indication(*others, encoders.octets(4, encoders.ue_id(amf)), *others, encoders.octets(3, REPORT))
    copy = e2sm_rc.from_e2ap(encoders.e2ap(message))
    assert (copy.measurement, copy.ue.partition("-")[0]) == (rrc.from_bytes(REPORT), str(amf))


def test_a_ue_is_its_amf_and_its_number_there_whatever_its_ran_ue_id():
    def name(*arguments, **options):
        ue_id = encoders.octets(4, encoders.ue_id(*arguments, **options))
        return e2sm_rc.from_indication(encoders.indication(encoders.octets(3, REPORT), ue_id)).ue

    assert name(7, bytes([1] * 8)) == name(7, bytes([2] * 8))
    assert len({name(7), name(8), name(7, pointer=1)}) == 3


@pytest.mark.parametrize(
    ("functions", "expected"),
    [
        ([(2, KPM_OID, ""), (9, RC_OID, "")], 9),
        ([(3, KPM_OID, "")], None),
        ([(3, RC_OID, definition(0x08, "ORAN-E2SM-RC"))], None),
        ([(5, "", definition(0x68, "ORAN-E2SM-RC"))], 5),
        ([(5, "1.3.6.1.4.1.53148.1.2.2.100", definition(0x68, "ORAN-E2SM-RC-PRE"))], None),
        ([(1, RC_OID, ""), (3, RC_OID, "")], 3),
        ([(2, "", "00"), (3, "", "00")], 3),
        ([], None),
    ],
    ids=["by OID", "another model", "control only", "by name", "a like name", "several", "unsaid", "none"],
)
def test_the_reporting_function_is_found(functions, expected):
    assert e2sm_rc.reporting_function([e2sm_rc.RanFunction(*each) for each in functions], 3) == expected


def test_a_period_ends_when_a_meas_id_comes_again_or_its_time_is_up():
    arrivals = [("a", 1, 0.0), ("b", 1, 0.1), ("a", 2, 0.2), ("a", 1, 0.3), ("a", 2, 0.4), ("b", 2, 1.1), ("a", 3, 1.3)]
    periods = Periods()
    assert [periods.start_s(*each) for each in arrivals] == [0.0, 0.1, 0.0, 0.3, 0.3, 1.1, 1.3]


@pytest.mark.parametrize(
    ("parse", "sound"),
    [
        (rrc.from_bytes, REPORT),
        (rrc.location_of, encoders.location(1, 2, 3)),
        (e2sm_rc.from_indication, COPY),
        (e2sm_rc.from_e2ap, encoders.e2ap(COPY)),
        (lambda content: [*rmr.Splitter().feed(content), "done"], encoders.rmr_frame(12050, COPY)),
        (lambda content: rrc.from_json(content.decode(errors="replace")), json.dumps({"message": {"c1": {}}}).encode()),
    ],
    ids=["rrc", "location", "e2sm-rc", "e2ap", "rmr", "json"],
)
@given(st.floats(0, 1), st.binary(max_size=6), st.integers(0, 6))
def test_damage_ends_in_a_result_or_a_decode_error(parse, sound, where, junk, cut):
    place = int(where * len(sound))
    try:
        outcome = parse(sound[:place] + junk + sound[place + cut :])
    except DecodeError as error:
        outcome = error
    assert outcome


@given(st.lists(st.integers(1, 400), min_size=1))
def test_rmr_frames_come_out_whole_from_any_pieces(sizes):
    stream = encoders.rmr_frame(12050, COPY, b"gnb") + encoders.rmr_frame(100, b"")
    splitter = rmr.Splitter()
    frames = []
    for size in (*sizes, len(stream)):
        frames += splitter.feed(stream[:size])
        stream = stream[size:]
    assert [(frame.kind, frame.node, frame.payload) for frame in frames] == [(12050, "gnb", COPY), (100, "", b"")]


def test_a_report_that_is_cut_off_in_the_log_does_not_take_the_next_with_it():
    entries, parser = [encoders.logged(n, n, *CELLS) for n in range(3)], LogParser()
    found = list(parser.feed((entries[0][:700] + "\n" + entries[1] + entries[2][:900]).split("\n")))
    parser.cut()
    assert ([each.ue for each in found], parser.dropped.total()) == (["1-0x4601"], 2)


@pytest.mark.parametrize(
    ("node", "arfcn", "cells", "expected", "ambiguous"),
    [
        ("a", None, [5, 6], ["north", "beside-north"], 0),
        ("b", None, [5, 6], ["south", "beside-south"], 0),
        ("a", None, [5, 5], ["north", "south"], 0),
        ("a", None, [None, 9], ["north", "009"], 0),
        ("c", 200, [6, 44], ["beside-south", "44@200"], 0),
        ("c", None, [6, 7], ["pci-7"], 1),
        ("c", None, [None, 5], [], 2),
        ("c", None, [300, 300], ["7", "300@other"], 0),
        ("c", None, [8, 8], ["8", "8@other"], 0),
    ],
)
def test_pcis_are_scoped_by_node_and_carrier(node, arfcn, cells, expected, ambiguous):
    directory = CellDirectory(
        [
            CellNotes(id="north", pci=5, arfcn=100, node="a"),
            CellNotes(id="south", pci=5, arfcn=200, node="b"),
            CellNotes(id="beside-north", pci=6, arfcn=100),
            CellNotes(id="beside-south", pci=6, arfcn=200),
            CellNotes(id="7", pci=300, node="411"),
            CellNotes(id="009"),
        ]
    )
    dropped, measurement = Counter(), rrc.from_bytes(encoders.rrc(*(cell(pci, 70) for pci in cells)))
    assert directory.levels(measurement, node, arfcn, dropped) == [(name, -1, -86.5) for name in expected]
    assert dropped.total() == ambiguous


def tshark(tmp_path, protocol, packets, *fields):
    capture = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 147)
    capture += b"".join(struct.pack("<IIII", 0, 0, len(each), len(each)) + each for each in packets)
    (tmp_path / "made.pcap").write_bytes(capture)
    table = f'uat:user_dlts:"User 0 (DLT=147)","{protocol}","0","","0",""'
    command = [
        tool("tshark"),
        "-n",
        "-r",
        tmp_path / "made.pcap",
        "-o",
        table,
        "-T",
        "fields",
        *(f"-e{each}" for each in fields),
    ]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.rstrip("\n").split("\t")


def test_tshark_reads_the_fixtures_as_they_were_meant(tmp_path):
    fields = (
        "nr-rrc.physCellId",
        "nr-rrc.ssb_Index",
        "nr-rrc.measQuantityResults.rsrp",
        "lpp.degreesLatitude",
        "lpp.uncertainty",
        "_ws.malformed.expert",
    )
    found = tshark(tmp_path, "nr-rrc.ul.dcch", [REPORT], *fields)
    assert found == ["17,1007,0", "3,63,0", "80,80,61,55,42,42", str(int(33.9 / 90 * 2**23)), "10", ""]
    found = tshark(
        tmp_path, "e2ap", [encoders.e2ap(COPY)], "e2ap.procedureCode", "e2ap.RANfunctionID", "e2ap.RICindicationHeader"
    )
    # tshark 4.0 takes every service model for KPM, so it gets no further than the header.
    assert found == ["5", "3", "080001"]


@needs_samples
def test_real_messages_decode_to_their_listed_values():
    samples = json.loads((SAMPLES / "ran-messages.json").read_text())
    for message in samples["measurement_reports"]:
        assert rrc.from_bytes(bytes.fromhex(message["hex"])).cells == tuple(
            MeasuredCell(
                each["role"] == "serving",
                each["pci"],
                each["cell_rsrp_code"],
                tuple((beam["ssb"], beam["rsrp_code"]) for beam in each["beams"]),
            )
            for each in message["cells"]
        )
    e2 = {name.removesuffix("_hex"): text for name, text in samples["e2"].items()}
    first = samples["measurement_reports"][0]
    assert len(samples["measurement_reports"]) == 56
    assert e2sm_rc.EVENT_TRIGGER.hex() == e2["event_trigger"]
    assert e2sm_rc.action_definition(3).hex() == e2["action_definition_param3"]
    assert e2sm_rc.action_definition(3, 4).hex() == e2["action_definition_param3_4"]
    made = encoders.indication(encoders.octets(3, bytes.fromhex(first["hex"])))
    assert (made.hex(), encoders.e2ap(made).hex()) == (e2["indication_message"], e2["e2ap_ric_indication"])
