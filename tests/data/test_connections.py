import numpy as np
import pytest

from tests import town
from xapp.data.connections import Connections, joined_ids
from xapp.data.errors import InputError
from xapp.data.files.site_folder import read_site_folder, read_traffic


def folder_with(folder, reports, **tables):
    """`reports` are words such as a@3: a report of UE a at 3 s."""
    rows = [f"{time_s},{ue},NE,1,-80" for ue, time_s in (word.split("@") for word in reports.split())]
    (folder / "reports.csv").write_text("\n".join(["time_s,ue,cell,beam,rsrp_dbm", *rows]))
    headers = {"handovers": "time_s,ue,previous_ue", "ranges": "time_s,ue,cell,range_m", "cues": "time_s,ue,x_m,y_m"}
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join([headers[name], *lines.split()]))
    return folder


@pytest.mark.parametrize(
    ("reports", "handovers", "expected"),
    [
        ("b@1 b@2 a@3 c@4", "3,a,b 4,c,a", ["b: 1 2 3 4"]),
        ("a@1 b@3", "2.5,b,a", ["a: 1 3"]),
        ("a@1 b@2 a@3 b@4", "2,b,a 3,a,b 4,b,a", ["a: 1 2 3 4"]),
        ("a@1 b@2 b@3", "2,b,a 2,b,a 3,b,a", ["a: 1 2 3"]),
        ("a@1 b@2 b@3 a@4", "2,b,a", ["a: 1 2 3", "a: 4"]),
        ("b@1 a@2 b@3", "3,b,a", ["a: 2 3", "b: 1"]),
        ("a@1 b@2 c@3", "2,b,a 3,c,a", ["a: 1 2", "c: 3"]),
        ("a@5 b@2", "2,b,a", ["a: 5", "b: 2"]),
        ("a@1 b@2", "2,b,gone 2,a,a 9,b,a", ["a: 1", "b: 2"]),
    ],
    ids=[
        "chain",
        "between",
        "ping-pong",
        "repeated",
        "old id reused",
        "new id reused",
        "two heirs",
        "backwards",
        "unusable",
    ],
)
def test_handovers_join_ids_into_connections(tmp_path, reports, handovers, expected):
    heard, links = read_traffic(folder_with(tmp_path, reports, handovers=handovers), town.site())
    connections = Connections.of(heard, links)
    joined = connections.reports
    times = [" ".join(f"{each:g}" for each in joined.time_s[joined.ue == n]) for n in range(len(joined.ue_ids))]
    assert sorted(map(": ".join, zip(joined.ue_ids, times, strict=True))) == expected
    np.testing.assert_array_equal(joined.time_s[connections.place], heard.time_s)


def test_cues_follow_their_connection(tmp_path):
    data = read_site_folder(folder_with(tmp_path, "a@1 b@2 c@2", handovers="2,c,a", cues="2,c,5,5 2,b,7,7"))
    assert {data.reports.ue_ids[ue]: x_m for ue, (x_m, _) in zip(data.cues.ue, data.cues.position_m, strict=True)} == {
        "a": 5,
        "b": 7,
    }


def test_a_range_goes_with_the_next_report_and_never_an_earlier_one(tmp_path, caplog):
    ranges = "1.001,a,NE,100 1,a,3,150 1.2,a,NE,200 1.6,a,NE,300 5,a,NE,400 9,a,NE, 9,a,other,500 1,z,NE,600"
    aiding = read_traffic(folder_with(tmp_path, "a@1 a@2 a@9", ranges=ranges), town.site())[0].aiding
    found = [
        {int(cell): range_m for cell, range_m in zip(*each, strict=True) if cell >= 0}
        for each in zip(*aiding[:2], strict=True)
    ]
    assert found == [{0: 100, 2: 150}, {0: 300}, {}]
    for cause in (
        "1 ranges that no report",
        "1 ranges to cells that the site lacks",
        "1 ranges of UEs with no reports",
    ):
        assert cause in caplog.text


@pytest.mark.parametrize("value", ["-5", "1e9", "far"])
def test_a_range_that_is_no_distance_is_named(tmp_path, value):
    with pytest.raises(InputError, match=r"ranges\.csv, row 2: range_m is"):
        read_traffic(folder_with(tmp_path, "a@1", ranges=f"1,a,NE,{value}"), town.site())


def test_tables_with_only_a_header_hold_nothing(tmp_path):
    reports, handovers = read_traffic(folder_with(tmp_path, "a@1", ranges="", handovers=""), town.site())
    assert (len(reports), len(handovers), reports.aiding.range_cell.max()) == (1, 0, -1)


@pytest.mark.parametrize(
    ("previous_ue", "expected"),
    [([-1, -1, -1], [0, 1, 2, 3, 4]), ([2, -1, 0], [0, 1, 0, 2, 0]), ([4, 1, 0], [0, 1, 2, 3, 0])],
)
def test_ids_that_handovers_join_share_a_number(previous_ue, expected):
    assert joined_ids(5, np.array([0, 1, 4]), np.array(previous_ue)).tolist() == expected
