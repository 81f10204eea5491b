"""Whatever a quick way reads, the full decoder reads alike."""

import json
from random import Random

import pytest
from pycrate_asn1dir.RRCNR import NR_RRC_Definitions

from tests.ran.messages import encoders
from tests.ran.messages.encoders import SAMPLES, cell, needs_samples
from xapp.ran.messages import e2sm_rc, rrc, usual_report
from xapp.ran.messages.asn1 import MOST_BYTES
from xapp.ran.messages.measurements import DecodeError, measurement_of

MESSAGE = NR_RRC_Definitions.UL_DCCH_Message
REPORT_TYPE = NR_RRC_Definitions.MeasurementReport
NON_CRITICAL = ("lateNonCriticalExtension", "nonCriticalExtension")
SIB1_SEARCH = {"controlResourceSetZero": 0, "searchSpaceZero": 0}
PLAIN = encoders.rrc(cell(17, 80, [(3, 80), (63, 61)]), cell(1007, 55))


def outcome(parse, content):
    try:
        return parse(content)
    except DecodeError as error:
        return type(error)


def drawn(kind, rng):
    """A value of one of pycrate's types, with any of its optional fields and no extension."""
    if kind.TYPE == "INTEGER":
        least, most = kind._const_val.lb, kind._const_val.ub
        return rng.choice([least, most, rng.randint(least, most), rng.randint(least, most)])
    if kind.TYPE == "CHOICE":
        return kind._root[0], drawn(kind._cont[kind._root[0]], rng)
    if kind.TYPE == "SEQUENCE OF":
        size = kind._const_sz.ub if rng.random() < 0.02 else rng.randint(1, 3)
        return [drawn(kind._cont, rng) for _ in range(size)]
    names = [name for name in kind._root if name in kind._root_mand or rng.random() < 0.6]
    return {name: drawn(kind._cont[name], rng) for name in names if name not in NON_CRITICAL}


def encoded(report):
    return MESSAGE.to_uper({"message": ("c1", ("measurementReport", report))})


def damaged(content):
    """Every cut, and every flip of one bit."""
    yield from (content[:size] for size in range(len(content)))
    yield from ((int.from_bytes(content) ^ 1 << bit).to_bytes(len(content)) for bit in range(8 * len(content)))


def test_any_report_without_extensions_goes_the_quick_way():
    rng = Random(0)
    for _ in range(200):
        content = encoded(drawn(REPORT_TYPE, rng)) + rng.randbytes(rng.choice([0, 0, 3]))
        assert usual_report.read(content) == rrc.decode_in_full(content)


def test_a_damaged_report_gives_what_pycrate_gives():
    rng = Random(1)
    reports = (encoded(drawn(REPORT_TYPE, rng)) for _ in range(60))
    ends = set()
    for sound in [PLAIN, *[each for each in reports if len(each) <= 40][:12]]:
        for content in damaged(sound):
            expected = outcome(rrc.decode_in_full, content)
            assert outcome(rrc.from_bytes, content) == expected
            ends.add("quick" if usual_report.read(content) else expected if isinstance(expected, type) else "full")
    assert len(ends) == 4  # With either kind of error.


@pytest.mark.parametrize(
    ("where", "name", "value"),
    [
        ("report", "lateNonCriticalExtension", b"late"),
        ("report", "nonCriticalExtension", {}),
        ("results", "locationInfo-r16", {"commonLocationInfo-r16": {"locationCoordinate-r16": b"here"}}),
        ("results", "measResultNeighCells", ("measResultListEUTRA", [{"eutra-PhysCellId": 5, "measResult": {}}])),
        ("serving", "cgi-Info", {"noSIB1": {"ssb-SubcarrierOffset": 1, "pdcch-ConfigSIB1": SIB1_SEARCH}}),
        ("neighbour", "choCandidate-r17", "true"),
    ],
)
def test_an_extended_report_is_left_to_pycrate(where, name, value):
    serving, neighbour = cell(1, 70, [(2, 60)]), cell(2, 50)
    tree = encoders.tree(serving, neighbour)
    report = tree["message"][1][1]["criticalExtensions"][1]
    {"report": report, "results": report["measResults"], "serving": serving, "neighbour": neighbour}[where][name] = (
        value
    )
    content = MESSAGE.to_uper(tree)
    assert usual_report.read(content) is None
    assert rrc.from_bytes(content) == measurement_of(tree)


def test_the_longest_message_is_the_same_either_way():
    assert usual_report.read(PLAIN.ljust(MOST_BYTES)) == rrc.decode_in_full(PLAIN.ljust(MOST_BYTES))
    assert outcome(rrc.from_bytes, PLAIN.ljust(MOST_BYTES + 1)) is DecodeError


@pytest.mark.parametrize("kind", ["plain", "key"])
@pytest.mark.parametrize("size", [0, 10, 127, 128, 300])
def test_an_indication_of_octet_strings_goes_the_quick_way_unless_damaged(kind, size):
    values = {3: Random(size).randbytes(size), 11: b"\n", 256: b"last"}
    items = [{"id": number, "content": (kind, {"value": ("octets", each)})} for number, each in values.items()]
    sound = encoders.indication(*items)
    assert e2sm_rc.usual_parameters(sound) == values
    for message in damaged(sound):
        assert e2sm_rc.usual_parameters(message) in (None, outcome(e2sm_rc.parameters_in_full, message))


def test_a_ue_id_that_ends_before_its_guami_does_is_named_by_a_digest():
    def name(ue_id):
        return e2sm_rc.from_indication(encoders.indication(encoders.octets(3, PLAIN), encoders.octets(4, ue_id))).ue

    whole = encoders.ue_id(70_000)
    assert name(whole[:12]) == name(whole) == "70000-b1b30457"
    others = {name(whole[:size]) for size in range(1, 12)} | {name(b"\x10" + whole[1:])}
    assert len(others) == 12
    assert not any("-" in each for each in others)


@pytest.mark.parametrize(
    ("beam", "expected"),
    [
        ({"ssb-Index": 63, "ssb-Results": {"rsrp": 126}}, ((63, 126),)),
        *(({"ssb-Index": 1, "ssb-Results": each}, ()) for each in (None, {}, {"rsrp": None}, {"rsrp": 127})),
        *(({"ssb-Index": 1, "ssb-Results": {"rsrp": each}}, DecodeError) for each in (-1, 128, True, 1.0, "1")),
        *(({"ssb-Index": each, "ssb-Results": {"rsrp": 1}}, DecodeError) for each in (-1, 64, True, 1.0)),
        *((each, DecodeError) for each in (1, "beam", [], {"ssb-Index": 1, "ssb-Results": []})),
        (None, ()),
    ],
)
def test_a_beam_in_json_is_read_left_out_or_refused(beam, expected):
    serving = {"measResultServingCell": {"measResult": {"rsIndexResults": {"resultsSSB-Indexes": [beam]}}}}
    report = {"criticalExtensions": {"measurementReport": {"measResults": {"measResultServingMOList": [serving]}}}}
    text = json.dumps({"message": {"c1": {"measurementReport": report}}})
    assert outcome(lambda each: rrc.from_json(each).cells[0].beams, text) == expected


@needs_samples
def test_real_messages_go_the_quick_way_unless_they_have_lte_neighbours():
    samples = json.loads((SAMPLES / "ran-messages.json").read_text())
    contents = [bytes.fromhex(each["hex"]) for each in samples["measurement_reports"]]
    for content in contents:
        MESSAGE.from_uper(content)
        has_lte = "measResultListEUTRA" in str(MESSAGE.get_val())
        assert usual_report.read(content) == (None if has_lte else rrc.decode_in_full(content))
    assert e2sm_rc.usual_parameters(bytes.fromhex(samples["e2"]["indication_message_hex"])) == {3: contents[0]}
