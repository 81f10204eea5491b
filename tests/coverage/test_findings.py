from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow.parquet
import pytest

from xapp.coverage import reading
from xapp.coverage.bearings import observe
from xapp.coverage.findings.collection import collect
from xapp.coverage.levels import CellChanges, Levels
from xapp.coverage.locating import Positions
from xapp.coverage.reading import open_traffic
from xapp.coverage.survey import Criteria, survey
from xapp.coverage.tallies import Located, tally
from xapp.data.reports import Reports
from xapp.engine.encoder.geometry import Masts
from xapp.training.localization.cell_records import check_cell_records, with_cells

# The faults that the generator put into the shipped district's cell table.
TURNED, MOVED, SWAPPED = "6", ("7", "8", "9"), ("22", "23")


def surveyed(district, *groups, min_ues=5):
    """Each group is: how many UEs, reports of each, their position, whether indoors, their cell and its level."""
    site, rng, rows = district.engine.site, np.random.default_rng(len(groups)), []
    for ues, reports, (x_m, y_m), indoor, cell, level in groups:
        for _ in range(ues):
            ue, own = len({row[0] for row in rows}), level + rng.normal(0, 2)
            rows += [
                (ue, time_s, site.first_beam[site.cell_index[cell]] + 2, own, x_m, y_m, indoor)
                for time_s in range(reports)
            ]
    ue, time_s, beam, rsrp_dbm, x_m, y_m, indoor = map(np.array, zip(*rows, strict=True))
    heard = Reports.from_rows([], ue, time_s, beam, rsrp_dbm)
    levels, at = Levels.of(heard, site), Positions(np.column_stack((x_m, y_m)), np.full(len(ue), 20.0), indoor)
    located = Located(ue, levels, CellChanges.of(heard, levels, None), at)
    tallies = tally(located, site, district.survey.masts_m, 100, -100)
    return replace(district.survey, tallies=tallies, min_ues=min_ues, fits=[], reports=len(ue))


def rows(sheet, *names):
    return list(zip(*(sheet[name].tolist() for name in names), strict=True))


def test_traffic_follows_the_truth_and_the_counts_add_up(district):
    """In so short a sample, one still UE across the edge of a square moves the correlation by a hundredth."""
    truth, squares = pyarrow.parquet.read_table(district.sample / "truth.parquet"), district.survey.tallies.squares
    true = Counter(zip(truth["x_m"].to_numpy() // 100, truth["y_m"].to_numpy() // 100, strict=True))
    assert np.corrcoef(squares["count"], [true[at] for at in zip(squares["i"], squares["j"], strict=True)])[0, 1] > 0.65
    reports = pyarrow.parquet.read_table(district.sample / "reports.parquet")
    strongest = reports.group_by(["ue", "time_s"]).aggregate([("rsrp_dbm", "max")])["rsrp_dbm_max"].to_numpy()
    assert (squares["count"].sum(), squares["weak"].sum()) == (len(strongest), (strongest < -85).sum())
    handovers = pyarrow.parquet.read_table(district.sample / "handovers.parquet")
    assert district.survey.tallies.handover_pairs["count"].sum() == len(handovers)


def test_chunks_and_threads_change_nothing(district, tmp_path, monkeypatch):
    for name in ("reports.parquet", "ranges.parquet", "handovers.parquet"):
        early = pyarrow.parquet.read_table(district.sample / name, filters=[("time_s", "<", 12)])
        pyarrow.parquet.write_table(early, tmp_path / name)
    whole, done = survey(district.engine, tmp_path, Criteria(-85, 1, 100)), []
    monkeypatch.setattr(reading, "CHUNK_ROWS", 500)
    again = survey(district.engine, tmp_path, Criteria(-85, 1, 100), lambda stage, share: done.append(share))
    assert len(whole.tallies.handovers) > 3
    for name, expected in vars(whole.tallies).items():
        found = getattr(again.tallies, name)
        for column in expected.table.column_names:
            assert found[column] == pytest.approx(expected[column], rel=1e-6), (name, column)
    assert done == sorted(done)
    assert done[-1] > 0.95


def test_weak_spots_are_ranked_by_traffic_with_indoors_apart_and_name_their_cell(district):
    sheets = collect(
        surveyed(
            district,
            (5, 2, (150, 150), False, "1", -125),
            (6, 10, (550, 150), False, "4", -108),
            (20, 10, (550, 150), False, "5", -70),
            (5, 5, (650, 150), False, "4", -108),  # Beside a worse square, so it is the same spot.
            (7, 30, (150, 150), True, "2", -112),
        )
    )
    columns = ("x_m", "weak_reports", "ues", "best_server")
    assert rows(sheets["weak_outdoors"], *columns) == [(550, 60, 6, "4"), (150, 10, 5, "1")]
    assert rows(sheets["weak_indoors"], *columns) == [(150, 210, 7, "2")]
    assert rows(sheets["squares"], "best_server", "best_beam") == [("2", 2), ("5", 2), ("4", 2)]


def test_nothing_shows_what_too_few_ues_have_seen(district):
    crowd = (5, 1, (150, 150), False, "1", -70)
    few = [(4, 500, (950, 950), False, "25", -120), (1, 9, (150, 150), True, "2", -120)]
    sheets = collect(surveyed(district, crowd, *few), surveyed(district, crowd, *few))
    for name, sheet in sheets.items():
        assert 950 not in sheet["x_m"], name
    assert np.isnan(sheets["squares"]["indoor_rsrp_dbm"]).all()
    assert sheets["footprints"]["cell"].tolist() == sheets["changed_cells"]["cell"].tolist() == ["1"]
    assert np.isfinite(sheets["cells"]["reports"]).sum() == 1
    assert 950 in collect(surveyed(district, crowd, *few, min_ues=4))["weak_outdoors"]["x_m"]


def test_no_file_holds_a_ue_id(district):
    ids = set(pyarrow.parquet.read_table(district.sample / "reports.parquet")["ue"].to_pylist())
    for table in district.tables.values():
        assert not ids & {
            word for column in table.columns for value in column.to_pylist() for word in str(value).split(", ")
        }


def test_a_cell_that_serves_across_the_town_overshoots(district):
    near, far = (150, 250), (1150, 1150)
    groups = [(10, 5, near, False, "1", -80), (5, 2, far, False, "1", -80), (10, 5, far, False, "26", -80)]
    assert rows(collect(surveyed(district, *groups))["overshooting"], "cell", "beyond_reports", "ues") == [("1", 10, 5)]


def test_a_weaker_square_is_a_change_but_more_indoor_traffic_is_not(district):
    def square(x_m, outdoors, indoors, loss_db=0):
        return [(outdoors, 3, (x_m, 50), False, "1", -80 - loss_db), (indoors, 3, (x_m, 50), True, "1", -98 - loss_db)]

    before = surveyed(district, *square(50, 20, 10), *square(350, 30, 5), *square(650, 10, 10), *square(950, 9, 9))
    sheets = collect(surveyed(district, *square(50, 20, 10, 6), *square(350, 5, 30), *square(650, 10, 10)), before)
    assert sheets["changed_squares"]["x_m"].tolist() == [50, 350, 650]
    assert rows(sheets["clear_changes"], "x_m", "change_db") == [(50, pytest.approx(-6, abs=1.5))]


def test_the_wrong_records_are_listed_with_their_size(district):
    listed = {row["cell"]: row for row in district.tables["doubtful_records"].to_pylist()}
    assert {*MOVED, *SWAPPED} <= listed.keys() <= {*MOVED, *SWAPPED, TURNED}
    assert listed["7"]["likely_x_m"] - listed["7"]["x_m"] == pytest.approx(-150, abs=40)
    assert listed["7"]["likely_y_m"] - listed["7"]["y_m"] == pytest.approx(100, abs=40)
    assert listed["22"]["likely_azimuth_deg"] == pytest.approx(listed["23"]["azimuth_deg"], abs=20)
    assert listed["22"]["miss_deg"] > 100 > 25 > listed["22"]["mended_miss_deg"]


def test_beams_that_are_listed_backwards_lose_their_directions(district):
    site = with_cells(district.engine.site, [fit.mended for fit in district.survey.fits])
    cell = site.cells[site.cell_index[district.names["14"]]]
    site = with_cells(site, [cell.model_copy(update={"beam_azimuths_deg": cell.beam_azimuths_deg[::-1]})])
    with open_traffic(district.sample, site) as traffic:
        fits = check_cell_records(site, observe(site, traffic.chunk(0)))
    assert [(fit.mended.id, fit.mended.azimuth_deg) for fit in fits if fit.doubtful] == [(cell.id, None)]


def test_without_bearings_a_sector_that_serves_behind_itself_is_listed(district):
    masts, site = Masts.of(district.engine.site), district.engine.site
    ahead = masts.direction[site.beam_count + site.cell_index["13"]]
    places_m = [masts.position_m[site.cell_index["13"]] + far_m * ahead for far_m in (300, 410, 520)]
    groups = [(6, 1, at_m, False, cell, -80) for at_m in places_m for cell in ("13", "15")]
    assert rows(collect(surveyed(district, *groups))["doubtful_records"], "cell", "doubt") == [("15", "serves behind")]
