"""Train and judge every baseline, and print them beside beammap."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
import typer

from benchmarks.baselines import charting, hidden_markov, lookups, lstm
from benchmarks.baselines.task import Result, Task
from benchmarks.scoring import SHIPPED, SITES, EvaluationSet, print_table
from xapp.data.arrays import Floats, nearest_in_group
from xapp.data.files.report_files import read_cues
from xapp.data.files.site_folder import read_site_folder
from xapp.engine.engine import Engine
from xapp.engine.model import Model
from xapp.engine.offline import Question, locate
from xapp.engine.runtime.allocator import keep_freed_memory
from xapp.evaluation.metrics import beam_figures
from xapp.training.drives import Drives
from xapp.training.localization.cue_smoothing import fit_cue_model, smooth_cues

FOLDER = SITES / "probe-1"
MEASURED_BEAMS = 8  # The paper's CAM measures half of a cell's beams before it chooses.
COLUMNS = (
    "live_mean_m",
    "live_p95_m",
    "smoothed_mean_m",
    "smoothed_p95_m",
    "top1",
    "capacity_los",
    "capacity_nlos",
    "rmse_db",
)


def main(model: Path = SHIPPED, lstm_minutes: float = 5.0, charting_minutes: float = 1.0, only: str = "") -> None:
    """Times are CPU time on one thread. `only` picks the methods whose names hold that text."""
    torch.set_num_threads(1)
    keep_freed_memory()
    data = read_site_folder(FOLDER / "train")
    drives, test_set = Drives.of(data.reports, data.cues), EvaluationSet.read(FOLDER / "test", data.site)
    task = Task(data.site, data.reports, smooth_cues(drives, fit_cue_model(drives)).position_m, test_set.reports)
    labels, _ = read_cues(FOLDER / "baseline-labels.parquet", data.reports.ue_ids, None)
    labelled, _ = nearest_in_group(data.reports.ue, data.reports.time_s, labels.ue, labels.time_s)
    truth, seconds = test_set.truth.take(test_set.rows()), 60 * charting_minutes

    def ours() -> Result:
        engine = Engine(Model.load(model))
        live, smoothed = (
            locate(engine, test_set.reports, question) for question in (Question(beams="map"), Question(smoothed=True))
        )
        return Result(live.estimates.position_m, smoothed.estimates.position_m, live.rsrp_dbm)

    def after_measuring(rsrp_dbm: Floats) -> Floats:
        """The likeliest beams of each cell are measured, with 1 dB of noise, and the others are ruled out."""
        by_cell = rsrp_dbm.reshape(len(rsrp_dbm), len(data.site.cells), -1)
        chosen = (-by_cell).argsort(axis=2).argsort(axis=2).reshape(rsrp_dbm.shape) < MEASURED_BEAMS
        return np.where(chosen, truth.rsrp_dbm + np.random.default_rng(0).normal(size=rsrp_dbm.shape), -np.inf)

    methods: dict[str, Callable[[], Result]] = {
        "beammap": ours,
        "SKF (hidden Markov model over tiles)": lambda: hidden_markov.run(task),
        "CAM": lambda: lookups.channel_angle_map(task),
        "Hold the best recent beam": lambda: lookups.hold(task),
        "k-nearest neighbours (500 labels)": lambda: lookups.nearest_neighbours(task, labelled, labels.position_m),
        "LSTM": lambda: lstm.run(task, 60 * lstm_minutes),
        "Semi-CC-Noisy": lambda: charting.semi_supervised(task, np.arange(len(task.train)), task.cued_m, seconds),
        "Real-world CC": lambda: charting.real_world(task, seconds),
        "Semi-CC-GT (500 labels)": lambda: charting.semi_supervised(task, labelled, labels.position_m, seconds),
    }
    rows = {}
    for name in (name for name in methods if only in name):
        result, rows[name] = methods[name](), {}
        for kind, position_m in (("live", result.live_m), ("smoothed", result.smoothed_m)):
            if position_m is not None:
                rows[name] |= {f"{kind}_{figure}": value for figure, value in test_set.errors(position_m).items()}
        if result.rsrp_dbm is not None:
            rows[name] |= beam_figures(data.site, truth, result.rsrp_dbm)
            if name in ("beammap", "CAM"):
                measured = beam_figures(data.site, truth, after_measuring(result.rsrp_dbm))
                rows[f"{name}, measuring {MEASURED_BEAMS} more beams a cell"] = {
                    key: measured[key] for key in COLUMNS[4:7]
                }
        print(name, {key: rows[name].get(key) for key in COLUMNS}, flush=True)
    print_table(rows, COLUMNS)


if __name__ == "__main__":
    typer.run(main)
