import numpy as np
import pyarrow.parquet
import pytest

from xapp.coverage import reading
from xapp.coverage.levels import CellChanges, Levels
from xapp.coverage.locating import choose_stride, locate, tracked_rows
from xapp.coverage.reading import open_traffic
from xapp.data.connections import Connections
from xapp.data.errors import InputError
from xapp.data.files.site_folder import read_traffic
from xapp.data.reports import Reports
from xapp.data.site import Cell, Site

CELLS = tuple(Cell(id=name, beams=2, arfcn=2 if name == "E" else 1) for name in "ABCDE")
SITE = Site(name="five", floor_dbm=-130, reporting="strongest", cells=CELLS)
HEADER = "time_s,ue,cell,beam,rsrp_dbm\n"


def by_connection(reports):
    found = {}
    for row in range(len(reports)):
        entries = slice(reports.start[row], reports.start[row + 1])
        report = (reports.time_s[row], *reports.beam[entries], *reports.rsrp_dbm[entries], *reports.aiding.range_m[row])
        found.setdefault(reports.ue_ids[reports.ue[row]], []).append(report)
    return found


def test_chunks_of_a_shuffled_file_are_the_whole_connections_that_locate_reads(district, tmp_path, monkeypatch):
    for name in ("reports", "ranges", "handovers"):
        table = pyarrow.parquet.read_table(district.sample / f"{name}.parquet")
        shuffled = table.take(np.random.default_rng(0).permutation(len(table)))
        pyarrow.parquet.write_table(shuffled, tmp_path / f"{name}.parquet")
    monkeypatch.setattr(reading, "CHUNK_ROWS", 9000)
    monkeypatch.setattr("xapp.data.tables.reader.PARQUET_CHUNK_ROWS", 5000)
    with open_traffic(tmp_path, district.engine.site) as traffic:
        chunks = [traffic.chunk(number) for number in range(len(traffic))]
    whole, handovers = read_traffic(district.sample, district.engine.site)
    assert len(chunks) > 5
    assert max(len(chunk.reports.beam) for chunk in chunks) < 12_000
    found = [item for chunk in chunks for item in by_connection(chunk.reports).items()]
    assert sorted(found) == sorted(by_connection(Connections.of(whole, handovers).reports).items())
    assert sum(len(chunk.handed_over) for chunk in chunks) == len(handovers)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER, "has no rows"),
        ("time_s,ue,cell,beam\n1,a,A,0\n", "has no column rsrp_dbm"),
        (HEADER + "1,a,{Z},0,-80\n", r"no row can be used: 1 rows name cells that the site lacks \({Z}\)"),
        (HEADER + "1,a,A,0,-80\n2,a,A,0,loud\n", "row 3: rsrp_dbm is 'loud'"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "reports.csv").write_text(text)
    with pytest.raises(InputError, match=cause), open_traffic(tmp_path, SITE):
        pass


def read(tmp_path, reports, handovers=""):
    """Each report is a time, a UE, and a level for each cell heard."""
    rows = [f"{time_s},{ue},{cell},1,{level}\n" for time_s, ue, heard in reports for cell, level in heard.items()]
    (tmp_path / "reports.csv").write_text(HEADER + "".join(rows))
    (tmp_path / "handovers.csv").write_text("time_s,ue,previous_ue\n" + handovers)
    with open_traffic(tmp_path, SITE) as traffic:
        chunk = traffic.chunk(0)
    levels = Levels.of(chunk.reports, SITE)
    changes = CellChanges.of(chunk.reports, levels, chunk.handed_over)
    return levels, list(
        zip(chunk.reports.time_s[changes.report], changes.source, changes.target, changes.ping_pong, strict=True)
    )


def test_overlap_needs_four_close_cells_on_one_carrier(tmp_path):
    three = {"A": -80, "B": -82, "C": -86}
    levels, _ = read(
        tmp_path, [(0, "u", three | {"D": -85}), (1, "u", three | {"D": -87}), (2, "u", three | {"E": -81})]
    )
    assert levels.overlapping(SITE)[levels.best].tolist() == [True, False, False]


def test_only_a_quick_return_is_a_ping_pong(tmp_path):
    legs = [(0, "a", "A"), (1, "b", "B"), (3, "c", "A"), (4, "d", "C"), (20, "e", "A")]
    handovers = "1,b,a\n3,c,b\n4,d,c\n20,e,d\n"
    _, changes = read(tmp_path, [(time_s, ue, {cell: -80, "D": -90}) for time_s, ue, cell in legs], handovers)
    assert changes == [(1, 0, 1, False), (3, 1, 0, True), (4, 0, 2, False), (20, 2, 0, False)]


def test_without_a_table_handovers_are_inferred_with_hysteresis(tmp_path):
    levels = [(0, -85), (1, -78), (2, -76), (3, -82), (4, -84), (100, -70)]
    _, changes = read(tmp_path, [(time_s, "u", {"A": -80, "B": level}) for time_s, level in levels])
    assert changes == [(2, 0, 1, False), (4, 1, 0, True)]


def test_only_frequent_reports_of_a_large_file_are_thinned():
    def every(step_s):
        zeros = np.zeros(8, int)
        return Reports.from_rows(["u"], zeros, step_s * np.arange(8), zeros, zeros - 80.0)

    assert [choose_stride(every(1.0), count) for count in (9e5, 2.8e6, 1e8)] == [1, 3, 4]
    assert choose_stride(every(10.0), 1e8) == 1
    assert tracked_rows(every(1.0), 3).tolist() == [0, 3, 6, 7]
    assert tracked_rows(every(10.0), 3).tolist() == list(range(8))


def test_reports_between_tracked_ones_are_placed_near_the_truth(district):
    heard, handovers = read_traffic(district.sample, district.engine.site)
    connections, counted = Connections.of(heard, handovers), []
    truth = pyarrow.parquet.read_table(district.sample / "truth.parquet", columns=["ue", "time_s", "x_m", "y_m"])
    truth = truth.sort_by([("ue", "ascending"), ("time_s", "ascending")]).take(connections.source)
    at = locate(district.engine, connections.reports, 3, counted.append)
    assert np.median(np.hypot(*(at.position_m - np.column_stack((truth["x_m"], truth["y_m"]))).T)) < 25
    assert sum(counted) == len(heard)
