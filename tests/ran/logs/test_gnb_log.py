import pytest

from tests.ran.messages.encoders import cell, entry, handover, logged, random_access, timing_advance_command
from xapp.ran.logs.gnb_log import LogParser
from xapp.ran.messages import rrc

CELL = cell(1, 70, [(0, 70)])


def read(*entries):
    return list(LogParser().feed("".join(entries).split("\n")))


def links(*entries):
    return [(each.previous_ue, each.ue) for each in read(*entries) if each.previous_ue]


@pytest.mark.parametrize(
    ("layer", "text"),
    [
        ("CU-CP", 'source_ue=1 target_ue=2: "Handover reconfiguration routine" finished successfully'),
        ("CU-CP", 'source_ue=1 target_ue=2: "Handover reconfiguration routine" finalized'),
        ("CU-CP", "target_ue=2 source_ue=1: CHO inter-DU completion finalized"),
        ("RRC", 'ue=2 c-rnti=0x4602: "RRC Reestablishment Procedure" for old_ue=1 finished successfully'),
        ("RRC", 'ue=2 old_ue=1: "RRC Reestablishment Procedure" finalized'),
    ],
)
def test_the_first_report_after_a_change_of_index_names_the_previous_id(layer, text):
    reports = read(
        logged(0, 1, CELL), entry(1, layer, text), *(logged(n, ue, CELL) for n, ue in enumerate([1, 2, 2], 2))
    )
    assert [each.previous_ue for each in reports] == ["", "", "1-0x4601", ""]


def test_a_track_outlasts_an_id_with_no_report_and_a_report_that_is_cut_off():
    entries = (logged(0, 1, CELL), handover(1, 1, 2), handover(2, 2, 3), logged(3, 3, CELL)[:500] + "\n")
    assert links(*entries, logged(4, 3, CELL)) == [("1-0x4601", "3-0x4603")]


@pytest.mark.parametrize(
    ("between", "later_s"),
    [
        (entry(1, "CU-CP", 'source_ue=1 target_ue=2: "Handover reconfiguration routine" failed'), 3),
        (handover(1, 1, 2) + entry(2, "RRC", "ue=2 c-rnti=0x4602: Rx SRB0 CCCH UL rrcSetupRequest (6 B)"), 3),
        (entry(1, "RRC", "ue=1 c-rnti=0x4609: Rx SRB0 CCCH UL rrcSetupRequest (6 B)") + handover(2, 1, 2), 3),
        (handover(1, 1, 2), 100),
    ],
    ids=["failed", "target used again", "source used again", "long ago"],
)
def test_another_ue_does_not_inherit_a_track(between, later_s):
    assert links(logged(0, 1, CELL), between, logged(later_s, 2, CELL)) == []


def test_the_layout_of_23_10_is_read_and_a_reused_index_is_another_ue():
    first, second = (logged(n, 0, CELL, release="23.10") for n in (1, 2))
    naming, _, content = second.partition("0000: 00 42\n")
    other = entry(2, "RRC", "ue=0 SRB1 - Rx DCCH UL ulInformationTransfer (9 B)") + entry(2, "RRC", "Content: [\n]")
    setup = entry(3, "RRC", "ue=0 - Rx CCCH UL rrcSetupRequest (6 B)")
    reports = read(
        first, naming, "\n", entry(2, "MAC", "x"), content, other, setup, logged(4, 0, CELL, release="23.10")
    )
    assert [each.ue for each in reports] == ["0-000001", "0-000001", "0-000004"]
    assert rrc.from_json(reports[1].json).cells[0].beams == ((0, 70),)


def test_timing_advance_is_that_of_the_random_access_and_the_commands_since():
    reports = read(
        *(random_access(0, 1, 4), logged(1, 1, CELL)),
        *(timing_advance_command(2, 1, 2), timing_advance_command(2, 2, 5), logged(3, 1, CELL), logged(3, 2, CELL)),
        *(timing_advance_command(4, 1, -7), logged(5, 1, CELL)),
        *(random_access(6, 1, 9), logged(7, 1, CELL)),
    )
    assert [each.timing_advance for each in reports] == [4, 6, None, 0, 9]
