"""Every baseline on `probe-1`, trained and judged alike."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from scipy.spatial import KDTree

from benchmarks.baselines import charting, hidden_markov, lookups, lstm
from benchmarks.baselines.task import Result, Task
from benchmarks.scoring import SITES, EvaluationSet, Rows
from xapp.data.arrays import Floats, nearest_in_group
from xapp.data.files.report_files import read_cues
from xapp.data.files.site_folder import read_site_folder
from xapp.engine.engine import Engine
from xapp.engine.offline import Question, locate
from xapp.engine.runtime.allocator import keep_freed_memory
from xapp.evaluation.metrics import Figures, beam_figures
from xapp.training.drives import Drives
from xapp.training.localization.cue_smoothing import fit_cue_model, smooth_cues

FOLDER = SITES / "probe-1"
MEASURED_BEAMS = 8  # The paper's CAM measures half of a cell's beams before it chooses.
LABELS = 500  # As in the paper.
METHODS = ("SKF", "CAM", "LSTM", "Semi-CC-Noisy", "Real-world CC", "Hold", "Semi-CC-GT", "k-nearest neighbours")


class Comparison:
    def __init__(self) -> None:
        torch.set_num_threads(1)
        keep_freed_memory()
        data = read_site_folder(FOLDER / "train")
        drives, self._test = Drives.of(data.reports, data.cues), EvaluationSet.read(FOLDER / "test", data.site)
        self._task = Task(
            data.site, data.reports, smooth_cues(drives, fit_cue_model(drives)).position_m, self._test.reports
        )
        labels, _ = read_cues(FOLDER / "baseline-labels.parquet", data.reports.ue_ids, None)
        self._labels = (
            nearest_in_group(data.reports.ue, data.reports.time_s, labels.ue, labels.time_s)[0],
            labels.position_m,
        )
        self._truth = self._test.truth.take(self._test.rows())

    def baseline(self, name: str, minutes: float) -> Figures:
        """A network is trained for so many `minutes` of CPU time, on one thread."""
        task, seconds = self._task, 60 * minutes
        methods: dict[str, Callable[[], Result]] = {
            "SKF": lambda: hidden_markov.run(task),
            "CAM": lambda: lookups.channel_angle_map(task),
            "LSTM": lambda: lstm.run(task, seconds),
            "Semi-CC-Noisy": lambda: charting.semi_supervised(task, np.arange(len(task.train)), task.cued_m, seconds),
            "Real-world CC": lambda: charting.real_world(task, seconds),
            "Hold": lambda: lookups.hold(task),
            "Semi-CC-GT": lambda: charting.semi_supervised(task, *self._labels, seconds),
            "k-nearest neighbours": lambda: lookups.nearest_neighbours(task, *self._labels),
        }
        return self._judged(methods[name]())

    def beammap(self, engine: Engine) -> Figures:
        live, smoothed = (
            locate(engine, self._test.reports, each) for each in (Question(beams="map"), Question(smoothed=True))
        )
        return self._judged(Result(live.estimates.position_m, smoothed.estimates.position_m, live.rsrp_dbm))

    def label_density(self, seconds: float = 30.0) -> Rows:
        """Semi-CC-GT as the paper runs it: its labels lie on the very drives that it is judged on.

        The fewer the drives, the closer together are the labels. This is a diagnosis, and no fair result.
        """
        true_m, reports, rows = self._truth.position_m, self._test.reports, {}
        for drives in (100, 20, 4):
            own = np.flatnonzero(reports.ue < drives)
            task = replace(self._task, train=reports.take(own), test=reports.take(own))
            labelled = np.random.default_rng(0).choice(len(own), LABELS, replace=False)
            found = charting.semi_supervised(task, labelled, true_m[labelled], seconds)
            rows[f"{LABELS} labels on {drives} drives"] = {
                "nearest_label_m": float(KDTree(true_m[labelled]).query(true_m[own])[0].mean()),
                "live_mean_m": float(np.hypot(*(found.live_m - true_m[own]).T).mean()),
                "smoothed_mean_m": float(np.hypot(*(found.smoothed_m - true_m[own]).T).mean()),
            }
        return rows

    def _judged(self, result: Result) -> Figures:
        figures: Figures = {}
        for kind, position_m in (("live", result.live_m), ("smoothed", result.smoothed_m)):
            if position_m is not None:
                figures |= {f"{kind}_{name}": value for name, value in self._test.errors(position_m).items()}
        if result.rsrp_dbm is not None:
            figures |= beam_figures(self._task.site, self._truth, result.rsrp_dbm)
            figures["measured_top1"] = beam_figures(self._task.site, self._truth, self._measured(result.rsrp_dbm))[
                "top1"
            ]
        return figures

    def _measured(self, rsrp_dbm: Floats) -> Floats:
        """The likeliest beams of each cell are measured, with 1 dB of noise, and the others are ruled out."""
        by_cell = rsrp_dbm.reshape(len(rsrp_dbm), len(self._task.site.cells), -1)
        chosen = (-by_cell).argsort(axis=2).argsort(axis=2).reshape(rsrp_dbm.shape) < MEASURED_BEAMS
        return np.where(chosen, self._truth.rsrp_dbm + np.random.default_rng(0).normal(size=rsrp_dbm.shape), -np.inf)
