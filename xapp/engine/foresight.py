"""Where a UE will be: its particles, carried on along the ways that others have taken."""

import math

import numpy as np

from xapp.data.arrays import Floats, Ints
from xapp.engine.cloud import move, resample, set_weights, summarize
from xapp.engine.compiled import kernel
from xapp.engine.estimates import Estimates
from xapp.engine.habits import Habits
from xapp.engine.likelihood import weigh
from xapp.engine.memory import Lookup
from xapp.engine.noise import draw
from xapp.engine.tracker import RADIUS_PER_RMS, Tracker
from xapp.engine.tracks import Tracks, newest_seeds, newest_slots

MAX_AHEAD_S = 10.0
STEP_S = 0.5


def foresee(tracker: Tracker, tracks: Tracks, rows: Ints, ahead_s: float) -> Estimates:
    """The estimates of some tracks, `ahead_s` after their newest report."""
    slots, habits = newest_slots(tracks, rows), tracker.habits
    estimates = Estimates.of(tracks, rows, slots)
    if ahead_s > 0:
        seeds = newest_seeds(tracks, rows)
        # No report is at hand, so not hearing a beam must not count against a place.
        lookup = tracker.memory.lookup
        lookup = lookup._replace(absence=np.zeros_like(lookup.absence))
        _carry(
            lookup,
            habits,
            tracker.regions.side_m,
            tracks.cloud[rows],
            seeds,
            ahead_s,
            estimates.motion,
            estimates.covariance,
        )
        square_m2 = habits.radius_scale**2 * (estimates.covariance[:, 0, 0] + estimates.covariance[:, 1, 1])
        radius95_m = np.minimum(RADIUS_PER_RMS * np.sqrt(square_m2 + habits.map_error_m**2), habits.extent_m)
        np.maximum(estimates.radius95_m, radius95_m, out=estimates.radius95_m)
    return estimates


@kernel
def _carry(
    lookup: Lookup,
    habits: Habits,
    wide_m: float,
    clouds: Floats,
    seeds: Ints,
    ahead_s: float,
    motion: Floats,
    covariance: Floats,
) -> None:
    steps, nothing = math.ceil(ahead_s / STEP_S), np.empty(0, np.int16)
    spare, gain = np.empty(clouds.shape[1:], np.float32), np.empty(clouds.shape[1])
    for row in range(len(clouds)):
        cloud, other = clouds[row], spare
        for step in range(steps):
            resample(cloud, other, draw(seeds[row], 2 * step))
            cloud, other = other, cloud
            move(cloud, habits, ahead_s / steps, draw(seeds[row], 2 * step + 1))
            gain[:] = 0
            weigh(lookup, habits, nothing, nothing, cloud, 1.0, habits.road_per_s * ahead_s / steps, gain)
            set_weights(cloud, gain)
        summarize(cloud, wide_m, motion[row], covariance[row])
