"""How well each particle fits a report's ranges, anchor and cue."""

import math

import numpy as np

from xapp.data.arrays import Floats, Ints
from xapp.engine.encoder.anchors import centre, densities
from xapp.engine.encoder.geometry import Masts
from xapp.engine.runtime.kernels import step, subkernel
from xapp.engine.tracking.parameters import TrackerParameters
from xapp.engine.tracks import X, Y

# Half of a range's error is a detour, which the next report takes too.
RANGE_WEIGHT = 0.3


@step
def weigh_by_ranges(
    masts: Masts, parameters: TrackerParameters, cells: Ints, ranges_m: Floats, cloud: Floats, gain: Floats
) -> None:
    for place, cell in enumerate(cells):
        if cell < 0 or np.isnan(masts.position_m[cell, 0]):
            continue
        x, y, height_m = masts.position_m[cell, 0], masts.position_m[cell, 1], masts.height_m[cell]
        straight_m = ranges_m[place] - parameters.range_bias_m
        for p in range(len(cloud)):
            miss_m = math.sqrt((cloud[p, X] - x) ** 2 + (cloud[p, Y] - y) ** 2 + height_m**2) - straight_m
            square = (miss_m / parameters.range_spread_m) ** 2
            gain[p] += RANGE_WEIGHT * (0.5 - square / (2 + square / 4))  # Bounded, for a range that took a long detour.


@subkernel
def weigh_by_anchor(mixture: Floats, weight: float, cloud: Floats, gain: Floats) -> None:
    """Against the density that the anchor expects at the true position, so that a good track gains about nothing."""
    if weight > 0:
        density, usual = densities(mixture, cloud, 1.0), math.log(usual_density(mixture))
        for p in range(len(cloud)):
            gain[p] += weight * (math.log(density[p]) - usual)


@step
def usual_density(mixture: Floats) -> float:
    return math.exp(-1.5) * 2 / (math.pi * centre(mixture)[2])


@step
def weigh_by_cue(cue_m: Floats, cloud: Floats, gain: Floats) -> None:
    if not np.isnan(cue_m[0]):
        for p in range(len(cloud)):
            square = ((cloud[p, X] - cue_m[0]) ** 2 + (cloud[p, Y] - cue_m[1]) ** 2) / (cue_m[2] ** 2 + 1)
            gain[p] += 1 - 3 * math.log1p(square / 4)
