"""Baselines that look answers up and train nothing."""

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from benchmarks.baselines.task import Result, Task, drives_of, smoothed
from benchmarks.baselines.tile_map import TileMap
from xapp.data.arrays import Floats, Ints

CAM_MEMORY_REPORTS = 5
NEIGHBOURS = 3
HOLD_REPORTS = 32


def channel_angle_map(task: Task) -> Result:
    """CAM: the tile whose fingerprint fits the last reports best, then that tile's beams."""
    tiles, runs = TileMap.of(task, task.cued_m), np.empty((2, len(task.test), 2))
    for drive in drives_of(task.test):
        fit = tiles.log_likelihood(task.test, drive)
        for run, step in zip(runs, (1, -1), strict=True):
            recent = lfilter(np.float32([1]), np.float32([1, 1 / CAM_MEMORY_REPORTS - 1]), fit[::step], axis=0)[::step]
            run[drive] = tiles.centres_m[(recent + np.log(tiles.visits)).argmax(axis=1)]
    return Result(runs[0], smoothed(task.test, *runs), tiles.beams_at(runs[0]))


def nearest_neighbours(task: Task, labelled: Ints, labels_m: Floats) -> Result:
    known, runs = (task.fingerprints(task.train) + task.fingerprints(task.train, backwards=True))[labelled] / 2, []
    for backwards in (False, True):
        distance = cdist(task.fingerprints(task.test, backwards), known)
        nearest = distance.argpartition(NEIGHBOURS, axis=1)[:, :NEIGHBOURS]
        weights = np.take_along_axis(distance, nearest, axis=1)[..., None] ** -8
        runs.append((weights * labels_m[nearest]).sum(axis=1) / weights.sum(axis=1))
    return Result(runs[0], smoothed(task.test, *runs))


def hold(task: Task) -> Result:
    """Each beam's last value, if it was measured lately, and else the floor."""
    reports = task.test
    last = np.full((len(reports), task.site.beam_count), -1)
    last[reports.report_of_entry, reports.beam] = np.arange(len(reports.beam))
    last = np.maximum.accumulate(last, axis=0)
    then, now = reports.report_of_entry[last], np.arange(len(reports))[:, None]
    fresh = (last >= 0) & (now - then < HOLD_REPORTS) & (reports.ue[then] == reports.ue[now])
    return Result(rsrp_dbm=np.where(fresh, reports.rsrp_dbm[last], task.site.floor_dbm))
