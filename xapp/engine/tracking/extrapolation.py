"""Where a UE will be: its particles, carried on along the ways that others have taken."""

import math

import numpy as np

from xapp.data.arrays import Floats, Ints
from xapp.engine.runtime.kernels import kernel
from xapp.engine.runtime.keyed_random import draw
from xapp.engine.tracking.estimates import Estimates
from xapp.engine.tracking.particle_filter.map_likelihood import weigh_by_roads
from xapp.engine.tracking.particle_filter.model import FilterModel
from xapp.engine.tracking.particle_filter.particles import move, resample, restore, set_weights, summarize
from xapp.engine.tracking.particle_filter.update import WIDE_TILES
from xapp.engine.tracking.tracker import Tracker
from xapp.engine.tracks import Tracks, newest_seeds, newest_slots

MAX_AHEAD_S = 10.0
STEP_S = 0.5


def extrapolate(tracker: Tracker, tracks: Tracks, rows: Ints, ahead_s: float) -> Estimates:
    """The estimates of some tracks, `ahead_s` after their newest report."""
    slots, parameters = newest_slots(tracks, rows), tracker.parameters
    estimates = Estimates.of(tracks, rows, slots)
    if ahead_s > 0:
        shift, growth = _carry(tracker.filter_model, tracks, rows, newest_seeds(tracks, rows), float(ahead_s))
        moving = 1 - estimates.indoor
        estimates.motion[:] += moving[:, None] * shift
        growth *= moving[:, None, None]
        estimates.covariance[:] += growth
        estimates.radius95_m[:] = parameters.widened(estimates.radius95_m, growth)
    return estimates


@kernel
def _carry(model: FilterModel, tracks: Tracks, rows: Ints, seeds: Ints, ahead_s: float) -> tuple[Floats, Floats]:
    """How far each cloud's estimate moves, and by how much its variances grow. Shapes: [ue, 4], [ue, 4, 4]."""
    lookup, parameters = model.lookup, model.parameters
    shift, growth = np.zeros((len(rows), 4)), np.zeros((len(rows), 4, 4))
    motion, covariance, wide_m = np.empty((2, 4)), np.empty((2, 4, 4)), WIDE_TILES * lookup.tiles.grid_m
    steps = math.ceil(ahead_s / STEP_S)
    for ue, row in enumerate(rows):
        cloud = restore(tracks, row, tracks.count[row] - 1)
        if not len(cloud):
            continue
        summarize(cloud, wide_m, motion[0], covariance[0])
        for step in range(steps):
            if step > 0:
                resample(cloud.copy(), cloud, draw(seeds[ue], 2 * step))
            move(cloud, parameters, ahead_s / steps, draw(seeds[ue], 2 * step + 1))
            gain = np.zeros(len(cloud))
            weigh_by_roads(model, parameters.road_per_s * ahead_s / steps, cloud, gain)
            set_weights(cloud, gain)
        summarize(cloud, wide_m, motion[1], covariance[1])
        for a in range(4):
            shift[ue, a] = motion[1, a] - motion[0, a]
            growth[ue, a, a] = max(covariance[1, a, a] - covariance[0, a, a], 0)
    return shift, growth
