"""What an operator would use instead: python -m benchmarks.baselines.forest SITE.

A forest of extremely randomized trees is fitted to the reports that have a cue, and its answers are filtered over
time. Beside it stands the plainest guess of all, the strongest cell's mast.
"""

from pathlib import Path

import numpy as np
import typer
from sklearn.ensemble import ExtraTreesRegressor

from benchmarks.scoring import EvaluationSet, Rows, print_table
from xapp.data.arrays import Floats
from xapp.data.files.site_folder import SiteData, read_site_folder
from xapp.data.reports import Reports
from xapp.data.site import Site
from xapp.engine.encoder.geometry import Masts
from xapp.training.drives import Drives

MEMORY_S, MOST_KEPT = 3.0, 0.8  # Of the filter.
LEAD_DB = 30.0  # A beam this far below a report's best counts as unheard, relative to it.
MOST_CUES = 50_000


def features(site: Site, reports: Reports) -> Floats:
    """Each beam's level over the floor and below the report's best, and the first range. Shape: [report, feature]."""
    table, report = np.zeros((len(reports), 2 * site.beam_count + 1), np.float32), reports.report_of_entry
    best_dbm = np.maximum.reduceat(reports.rsrp_dbm, reports.start[:-1])[report]
    table[report, reports.beam] = reports.rsrp_dbm - site.floor_dbm
    table[report, site.beam_count + reports.beam] = np.maximum(LEAD_DB + reports.rsrp_dbm - best_dbm, 1)
    table[:, -1] = reports.aiding.range_m[:, 0]
    return table


def forest_m(data: SiteData, asked: Reports) -> Floats:
    drives, every = Drives.of(data.reports, data.cues), len(data.cues) // MOST_CUES + 1
    forest = ExtraTreesRegressor(100, max_features=0.3, min_samples_leaf=2, random_state=0)
    forest.fit(features(data.site, drives.reports.take(drives.report_of_cue[::every])), drives.cues.position_m[::every])
    table = features(data.site, asked)
    guess_m = np.median([tree.predict(table) for tree in forest.estimators_], axis=0)
    kept = MOST_KEPT * np.exp(-np.where(np.diff(asked.ue) == 0, np.diff(asked.time_s), np.inf) / MEMORY_S)
    for report, share in enumerate(kept.tolist(), 1):
        guess_m[report] += share * (guess_m[report - 1] - guess_m[report])
    return np.asarray(guess_m)


def main(site: Path, with_forest: bool = True) -> Rows:
    test_set, rows = EvaluationSet.read(site / "test", (data := read_site_folder(site / "train")).site), {}
    if with_forest and len(data.cues):
        rows["Forest"] = test_set.errors(forest_m(data, test_set.reports))
    masts = Masts.of(data.site)
    mast_m = masts.position_m[masts.cell_of_beam[test_set.reports.strongest_beam]]
    if np.isfinite(mast_m).all():
        rows["Strongest cell"] = test_set.errors(mast_m)
    print_table(rows, ("mean_m", "median_m", "p95_m"))
    return rows


if __name__ == "__main__":
    typer.run(main)
