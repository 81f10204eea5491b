"""Smoothed positions of a chunk's reports. In a large file only some are tracked, and the rest lie between those."""

import math
from dataclasses import dataclass

import numpy as np

from xapp.data.arrays import Bools, Floats, Ints
from xapp.data.reports import Reports
from xapp.engine import offline
from xapp.engine.engine import Engine

MOST_TRACKED = 1_000_000  # Beyond this, time counts for more than the last metres.
LONGEST_STEP_S = 4.5  # Between tracked reports. After a longer one a car may be round a corner.


@dataclass(frozen=True)
class Positions:
    position_m: Floats  # [report, 2], NaN where the report fits nowhere on the map
    radius95_m: Floats  # [report]
    indoor: Bools  # [report]


def choose_stride(sample: Reports, reports: float) -> int:
    """One in how many of all `reports` to track."""
    steps_s = np.diff(sample.time_s)[np.diff(sample.ue) == 0]
    most = int(LONGEST_STEP_S / np.median(steps_s)) if len(steps_s) else 1
    return max(1, min(math.ceil(reports / MOST_TRACKED), most))


def locate(engine: Engine, reports: Reports, stride: int, progress: offline.Progress = lambda count: None) -> Positions:
    """`progress` counts all reports, tracked or not."""
    tracked, done = tracked_rows(reports, stride), 0

    def count(more: int) -> None:
        nonlocal done
        before, done = done, done + more
        progress(done * len(reports) // len(tracked) - before * len(reports) // len(tracked))

    at = offline.locate(engine, reports.take(tracked), offline.Question(smoothed=True), count).estimates
    known = engine.tracker.parameters.is_known(at.radius95_m)
    values = np.where(known[:, None], np.column_stack((at.position_m, at.radius95_m, at.indoor)), np.nan)
    rows = np.arange(len(reports))
    before, after = np.searchsorted(tracked, rows, side="right") - 1, np.searchsorted(tracked, rows)
    start_s, end_s = reports.time_s[tracked[before]], reports.time_s[tracked[after]]
    share = (reports.time_s - start_s) / np.maximum(end_s - start_s, 1e-9)
    between = values[before] + share[:, None] * (values[after] - values[before])
    return Positions(between[:, :2], between[:, 2], between[:, 3] > 0.5)


def tracked_rows(reports: Reports, stride: int) -> Ints:
    """Every `stride`-th report of each run without a pause, and its last."""
    start = reports.drive_starts(1.5 * LONGEST_STEP_S / stride)
    rank = np.arange(len(reports)) - np.repeat(start[:-1], np.diff(start))
    return np.union1d(np.flatnonzero(rank % stride == 0), start[1:] - 1)
