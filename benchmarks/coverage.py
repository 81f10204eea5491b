"""`beammap coverage` against the truth of generated networks: python -m benchmarks.coverage --help."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet
import typer

from benchmarks.cost import cost_of
from benchmarks.scoring import Rows, print_table
from xapp.coverage.bearings import observe
from xapp.coverage.levels import Levels
from xapp.coverage.locating import MOST_TRACKED
from xapp.coverage.reading import open_traffic
from xapp.data.arrays import Floats
from xapp.data.site import Site
from xapp.engine.encoder.geometry import Masts
from xapp.evaluation.metrics import Figures
from xapp.training.localization.bearings import wrapped
from xapp.training.localization.cell_records import Observations, check_cell_records

SQUARE_M, WEAK_DBM, LISTED, TRULY_WORST = 100, -100, 10, 20
PLAIN_TURN_DEG = 30.0

app = typer.Typer(add_completion=False)
Counts = dict[tuple[int, int], tuple[float, float]]  # Reports and weak reports in each square.


def run_coverage(model: Path, reports: Path, out: Path, *options: object, most_tracked: int = MOST_TRACKED) -> Figures:
    command = ["coverage", model, reports, "--out", out, "--square-m", SQUARE_M, "--weak-dbm", WEAK_DBM, *options]
    program = f"import xapp.coverage.locating as it; it.MOST_TRACKED = {most_tracked}; import xapp.__main__"
    return cost_of("-c", program, *command)


def counts_of(position_m: Floats, reports: Floats, weak: Floats) -> Counts:
    squares, place = np.unique(np.floor(position_m / SQUARE_M).astype(int), axis=0, return_inverse=True)
    sums = zip(np.bincount(place, reports), np.bincount(place, weak), strict=True)
    return dict(zip(map(tuple, squares.tolist()), sums, strict=True))


def score(found: Counts, true: Counts) -> dict[str, float]:
    """Over every square that has reports in either. One that the report withholds counts as empty."""
    squares = sorted(found.keys() | true.keys())
    ours, truth = (np.array([counts.get(square, (0, 0)) for square in squares]) for counts in (found, true))
    listed, worst = (np.argsort(-each[:, 1], kind="stable") for each in (ours, truth))
    return {
        "traffic_correlation": round(np.corrcoef(ours[:, 0], truth[:, 0])[0, 1], 3),
        "weak_correlation": round(np.corrcoef(ours[:, 1], truth[:, 1])[0, 1], 3),
        "of_10_among_worst_20": len(np.intersect1d(listed[:LISTED], worst[:TRULY_WORST])),
    }


def read_site(folder: Path) -> Site:
    return Site.model_validate_json((folder / "train/site.json").read_text())


def true_and_plain_counts(folder: Path) -> tuple[Counts, dict[str, Counts]]:
    """From the tables themselves, without the report's code."""
    site, keys = read_site(folder), ["ue", "time_s"]
    masts, ranges = Masts.of(site), pyarrow.parquet.read_table(folder / "train/ranges.parquet").drop("cell")
    rows = pyarrow.parquet.read_table(folder / "train/reports.parquet")
    # One number that sorts by level, and holds the cell and the beam too.
    rank = (
        (rows["rsrp_dbm"].to_numpy().astype(np.int64) << 32) + (rows["cell"].to_numpy() << 16) + rows["beam"].to_numpy()
    )
    best = rows.select(keys).append_column("rank", pa.array(rank)).group_by(keys).aggregate([("rank", "max")])
    best = best.join(pyarrow.parquet.read_table(folder / "train-truth.parquet"), keys).join(ranges, keys)
    rank = best["rank_max"].to_numpy()
    cell = site.find_cells([str(number) for number in (rank >> 16 & 0xFFFF).tolist()])
    along_m = best["range_m"].to_numpy()[:, None] * masts.direction[site.first_beam[cell] + (rank & 0xFFFF)]
    places_m = (np.column_stack((best["x_m"], best["y_m"])), masts.position_m[cell], masts.position_m[cell] + along_m)
    true, *plain = (counts_of(at_m, np.ones(len(best)), rank >> 32 < WEAK_DBM) for at_m in places_m)
    return true, dict(zip(("At the strongest cell", "Along the strongest beam, at the range"), plain, strict=True))


def judged(listed: set[str], folder: Path) -> dict[str, int]:
    wrong = {str(cell) for cells in json.loads((folder / "record-faults.json").read_text()).values() for cell in cells}
    return {"wrong": len(wrong), "found": len(listed & wrong), "others": len(listed - wrong)}


@app.command()
def maps(model: Path, folder: Path, out: Path, most_tracked: int = MOST_TRACKED) -> Rows:
    """Run the command on the training reports of FOLDER, which benchmarks.network made, and judge its files.

    A lower --most-tracked shows on a small site what is lost by tracking only some reports.
    """
    cost = run_coverage(model, folder / "train", out, most_tracked=most_tracked)
    cost |= judged(
        {str(cell) for cell in pyarrow.csv.read_csv(out / "doubtful_records.csv")["cell"].to_pylist()}, folder
    )
    print_table({folder.name: cost}, list(cost))
    squares, (true, plain) = pyarrow.csv.read_csv(out / "squares.csv"), true_and_plain_counts(folder)
    found = counts_of(np.column_stack((squares["x_m"], squares["y_m"])), squares["reports"], squares["weak_reports"])
    rows = {name: score(counts, true) for name, counts in ({"beammap": found} | plain).items()}
    print_table(rows, list(rows["beammap"]))
    return rows | {"cost": cost}


@app.command()
def records(folders: list[Path]) -> Rows:
    """The check of the cell table, which needs no model. The plain way lists a cell if the cues that it serves lie,
    on average, over 30 degrees off its azimuth.
    """
    rows = {}
    for folder in folders:
        site, parts = read_site(folder), []
        masts, towards = Masts.of(site), np.zeros(len(site.cells), complex)
        with open_traffic(folder / "train", site) as traffic:
            for chunk in map(traffic.chunk, range(len(traffic))):
                parts.append(observe(site, chunk))
                levels, cued = Levels.of(chunk.reports, site), np.isfinite(chunk.cued_m[:, 0])
                cell = levels.cell[levels.best[cued]]
                np.add.at(towards, cell, np.exp(1j * np.arctan2(*(chunk.cued_m[cued] - masts.position_m[cell]).T)))
        seen = Observations.join(parts)
        for name, given in (
            ("beammap", seen),
            ("without cues", replace(seen, cued_m=seen.cued_m * np.nan)),
            ("without ranges", replace(seen, ground_m=seen.ground_m * np.nan)),
        ):
            listed = {fit.recorded.id for fit in check_cell_records(site, given) if fit.doubtful}
            rows[f"{folder.name}, {name}"] = judged(listed, folder)
        off_deg = np.degrees(np.abs(wrapped(np.angle(towards) - np.radians([cell.azimuth_deg for cell in site.cells]))))
        turned = np.flatnonzero((off_deg > PLAIN_TURN_DEG) & (towards != 0))
        rows[f"{folder.name}, the plain way"] = judged({site.cells[index].id for index in turned}, folder)
    print_table(rows, ["wrong", "found", "others"])
    return rows


@app.command()
def changes(model: Path, folder: Path, cell: int = 14, loss_db: int = 6) -> Rows:
    """Compare the two halves of the training hour: as they are, and with one cell weaker in the second.

    The plain way lists a square if its mean RSRP has moved by 3 dB.
    """
    tables = {
        name: pyarrow.parquet.read_table(folder / f"train/{name}.parquet")
        for name in ("reports", "ranges", "handovers")
    }
    middle_s, rows = pc.mean(tables["reports"]["time_s"]), {}
    with tempfile.TemporaryDirectory() as scratch:
        for part, later, loss in (("before", False, 0), ("unchanged", True, 0), ("weaker", True, loss_db)):
            Path(scratch, part).mkdir()
            for name, table in tables.items():
                table = table.filter(pc.equal(pc.greater(table["time_s"], middle_s), later))
                if name == "reports":
                    level = table["rsrp_dbm"].to_numpy() - loss * (table["cell"].to_numpy() == cell)
                    table = table.drop("rsrp_dbm").append_column("rsrp_dbm", pa.array(level))
                pyarrow.parquet.write_table(table, Path(scratch, part, f"{name}.parquet"))
        run_coverage(model, Path(scratch, "before"), Path(scratch, "earlier"))
        earlier = pyarrow.csv.read_csv(Path(scratch, "earlier/squares.csv")).select(
            ["x_m", "y_m", "rsrp_dbm", "best_server"]
        )
        for part in ("unchanged", "weaker"):
            out = Path(scratch, "out")
            run_coverage(model, Path(scratch, part), out, "--before", Path(scratch, "before"))
            both = pyarrow.csv.read_csv(out / "squares.csv").join(
                earlier, ["x_m", "y_m"], join_type="inner", right_suffix="_before"
            )
            plain = both.filter(pc.greater(pc.abs(pc.subtract(both["rsrp_dbm"], both["rsrp_dbm_before"])), 3))
            for name, listed in (
                ("beammap", pyarrow.csv.read_csv(out / "clear_changes.csv")),
                ("the plain way", plain),
            ):
                own = listed["best_server_before"].to_pylist().count(cell)
                rows[f"{part}, {name}"] = {"of_that_cell": own, "others": len(listed) - own}
            cells = pyarrow.csv.read_csv(out / "changed_cells.csv").to_pydict()
            rows[f"{part}, beammap"] |= {
                "its_squares": both["best_server_before"].to_pylist().count(cell),
                "its_rank": cells["cell"].index(cell) + 1,
                "its_change_db": cells["change_db"][cells["cell"].index(cell)],
            }
    print_table(rows, list(rows["weaker, beammap"]))
    return rows


if __name__ == "__main__":
    app()
