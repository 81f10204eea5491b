from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.ran.messages.encoders import cell, handover, logged, random_access, traced
from xapp.ran.logs.report_log import ReportLog
from xapp.ran.logs.t_tracer import Traced
from xapp.ran.logs.tail import Tail

TABLE = """\
ts,rnti,report_type,resource_id,rsrp
23:59:59.900000,17921,7,2,-80
23:59:59.900004,17921,7,3,-86
23:59:59.900100,171,7,0,-100
00:00:00.060000,17921,7,2,-81
"""


def test_a_ues_beams_are_one_report_also_when_they_come_apart():
    text = traced(1.8e9, 0x4601, [(2, -80), (3, -86), (1, -90)]) + traced(1.8e9 + 0.25, 0x4601, [(4, -70)])
    lines, log = text.split("\n"), ReportLog()
    assert log.feed(["connecting to 127.0.0.1:2021", *lines[:2]]) == [Traced(1.8e9, "0x4601", {2: -79.5, 3: -85.5})]
    assert log.feed(lines[2:]) == [Traced(1.8e9, "0x4601", {1: -89.5}), Traced(1.8e9 + 0.25, "0x4601", {4: -69.5})]
    assert not log.dropped


@pytest.mark.parametrize("separator", ",;/\t")
def test_a_table_counts_from_the_midnight_before_its_first_row(separator):
    reports = ReportLog().feed(TABLE.replace(",", separator).split("\n"))
    assert [(round(each.time_s, 3), each.ue, each.beams) for each in reports] == [
        (86399.9, "0x4601", {2: -79.5, 3: -85.5}),
        (86399.9, "0x00ab", {0: -99.5}),
        (86400.06, "0x4601", {2: -80.5}),
    ]


def test_a_table_that_a_spreadsheet_has_saved_again_reads_the_same():
    saved = ["TS;RNTI;Resource_ID;RSRP;note", '"10:00:00,5";17921,0;2;\N{MINUS SIGN}80;', "10:00:01;17.000;2;-80;"]
    log = ReportLog()
    assert (log.feed(saved), log.dropped.total()) == ([Traced(36000.5, "0x4601", {2: -79.5})], 1)


def test_what_is_no_ssb_level_is_counted_and_left_out():
    sound, log = traced(5, 1, [(0, -101)]), ReportLog()
    other_event = "00:00:05.000000000 [5]: GNB_MAC_DL rnti 1 frame 5 slot 8 mcs 9 tbs 80\n"
    text = traced(1, 1, [(0, -80)], report_type=6) + traced(2, 1, [(64, -80)]) + sound[:-2] + "\n" + sound[:70] + "\n"
    assert log.feed((text + other_event + sound).split("\n")) == [Traced(5, "0x0001", {0: -100.5})]
    assert sorted(log.dropped.values()) == [1, 3]


@pytest.mark.parametrize(
    "sound",
    [TABLE, traced(9, 1, [(0, -80), (1, -90)]), random_access(0, 1, 3) + handover(0, 2, 1) + logged(1, 1, cell(1, 70))],
    ids=["csv", "textlog", "gNB log"],
)
@given(st.floats(0, 1), st.text(max_size=6), st.integers(0, 6))
def test_damage_does_not_stop_what_follows(sound, where, junk, cut):
    place, log = int(where * len(sound)), ReportLog()
    for text in (sound, sound[:place] + junk + sound[place + cut :]):
        log.feed(text.split("\n"))
    assert log.feed(sound.split("\n"))[-1].ue == ReportLog().feed(sound.split("\n"))[-1].ue


def test_a_table_that_is_followed_from_its_end_keeps_its_header(tmp_path):
    path = tmp_path / "roof.csv"
    path.write_text(TABLE)
    with closing(Tail(path, from_start=False)) as tail, path.open("a") as file:
        print("00:00:01.000000,5,7,1,-60", file=file, flush=True)
        assert ReportLog(tail.skipped_first_line).feed(tail.lines()) == [Traced(1, "0x0005", {1: -59.5})]
