"""One step of the particle filter, for the newest report of one track.

A cloud is [particle, (x, y, vx, vy, offset, weight)], in metres, seconds and dB.
"""

import math

import numpy as np

from xapp.data.arrays import Floats
from xapp.engine.encoder.anchors import densities
from xapp.engine.runtime.kernels import inlined, subkernel
from xapp.engine.runtime.keyed_random import draw
from xapp.engine.tracking.parameters import TrackerParameters
from xapp.engine.tracking.particle_filter.likelihood import (
    usual_density,
    weigh_by_anchor,
    weigh_by_cue,
    weigh_by_ranges,
)
from xapp.engine.tracking.particle_filter.map_likelihood import MapWeights, Measured, weigh_by_memory
from xapp.engine.tracking.particle_filter.model import FilterModel, familiarity, recent_fit
from xapp.engine.tracking.particle_filter.particles import (
    keep,
    move,
    refresh,
    resample,
    restore,
    set_weights,
    summarize,
)
from xapp.engine.tracking.particle_filter.search import search, span_of
from xapp.engine.tracks import SLOTS, WEIGHT, Tracks, X, Y

# After a longer silence the particles' velocities say nothing, and the UE is searched for around where it was.
LONG_GAP_S = 8.0
# The odds, before the evidence, that a track has gone wrong since the last check.
LOST_LOG_ODDS = -7.0
LEAST_AGREEMENT = 0.02  # A track is challenged where the anchor's density is less than this share of the usual.
WIDE_TILES = 4.0  # A cloud that spreads further may be split over several streets.


@subkernel
def update(model: FilterModel, tracks: Tracks, row: int) -> None:
    """Predict, weigh, estimate and resample. A track with no usable particles starts from a search instead."""
    count, wide_m = tracks.count[row], WIDE_TILES * model.lookup.tiles.grid_m
    slot, elapsed_s = (count - 1) % SLOTS, _elapsed_s(tracks, row)
    seed = draw(tracks.key[row], round(tracks.time_s[row, slot] * 1000))
    if not had_particles(tracks, row) or span_of(tracks, row, count) == count or elapsed_s > LONG_GAP_S:
        cloud = _initialize(model, tracks, row, seed)
    else:
        cloud = restore(tracks, row, count - 2)
        if not (_in_doubt(model.parameters, tracks, row, cloud) and _relocalize(model, tracks, row, cloud, seed)):
            refresh(cloud, 2 * wide_m, seed + 4)
        move(cloud, model.parameters, elapsed_s, seed)
        _weigh(model, tracks, row, cloud)
    tracks.offset_db[row, slot] = summarize(cloud, wide_m, tracks.motion[row, slot], tracks.covariance[row, slot])
    keep(cloud, tracks, row, count - 1, seed + 5)


@inlined
def had_particles(tracks: Tracks, row: int) -> bool:
    """At the report before the newest."""
    return bool(tracks.count[row] > 1 and tracks.kept[row, (tracks.count[row] - 2) % SLOTS] > 0)


@inlined
def _elapsed_s(tracks: Tracks, row: int) -> float:
    count = tracks.count[row]
    return float(tracks.time_s[row, (count - 1) % SLOTS] - tracks.time_s[row, (count - 2) % SLOTS])


@subkernel
def _initialize(model: FilterModel, tracks: Tracks, row: int, seed: int) -> Floats:
    """Particles from a search: for a track that is a few reports old, after a long gap, or on coming outdoors."""
    count = tracks.count[row]
    slot, before, span = (count - 1) % SLOTS, (count - 2) % SLOTS, span_of(tracks, row, count)
    candidates, fit, tracks.offset_variance[row, slot] = search(model, tracks, row, count, seed + 1)
    if span < count:
        reach_m = model.parameters.speeds_mps.mean() * _elapsed_s(tracks, row)
        _weigh_by_last_position(candidates, tracks.motion[row, before], tracks.covariance[row, before], reach_m)
    cloud = np.empty((model.parameters.particles, WEIGHT + 1), np.float32)
    resample(candidates, cloud, seed + 2)
    # So the span adds up to the search's.
    tracks.fit[row, slot] = fit - recent_fit(tracks, row, count - 1, span - 1)[0]
    return cloud


@subkernel
def _weigh_by_last_position(candidates: Floats, motion: Floats, covariance: Floats, reach_m: float) -> None:
    """A heavy-tailed prior around the last estimate, widened by how far the UE may have gone since."""
    square_m2, gain = covariance[X, X] + covariance[Y, Y] + reach_m**2, np.empty(len(candidates))
    for p in range(len(candidates)):
        apart_m2 = (candidates[p, X] - motion[X]) ** 2 + (candidates[p, Y] - motion[Y]) ** 2
        gain[p] = math.log(candidates[p, WEIGHT]) - 2 * math.log1p(apart_m2 / (2 * square_m2))
    set_weights(candidates, gain)


@subkernel
def _in_doubt(parameters: TrackerParameters, tracks: Tracks, row: int, cloud: Floats) -> bool:
    """Once a span: whether the last reports fit poorly, or the anchor points elsewhere. Between: whether both hold."""
    end = tracks.count[row] - 1
    slot, mixture, span = (end - 1) % SLOTS, tracks.anchor[row, (end - 1) % 2], span_of(tracks, row, end)
    cued, (fit, beams) = not np.isnan(tracks.cue_m[row, slot, 0]), recent_fit(tracks, row, end, span)
    due, poor = end % span == 0, fit < parameters.poor_fit * beams
    if not (cued or (tracks.indoor[row, slot] <= 0.5 and (due or (poor and end % 2 == 0)))):
        return False
    agreement = densities(mixture, cloud[:: len(cloud) // 16], 1.0).max()
    return bool(agreement < LEAST_AGREEMENT * usual_density(mixture) or (due and poor))


@subkernel
def _relocalize(model: FilterModel, tracks: Tracks, row: int, cloud: Floats, seed: int) -> bool:
    """A fresh search competes for the last report's particles, by how well each fits. Returns whether it won any."""
    end = tracks.count[row] - 1
    candidates, fit, _ = search(model, tracks, row, end, seed + 1)
    lead = fit + LOST_LOG_ODDS - recent_fit(tracks, row, end, span_of(tracks, row, end))[0]
    newcomers = round(len(cloud) / (1 + math.exp(min(-lead, 50.0))))
    if newcomers > 0:
        resample(cloud.copy(), cloud[newcomers:], seed + 3)
        resample(candidates, cloud[:newcomers], seed + 2)
    return newcomers > 0


@subkernel
def _weigh(model: FilterModel, tracks: Tracks, row: int, cloud: Floats) -> None:
    """Each particle's weight is the product of its likelihoods: of the beams, the ranges, the anchor and the cue."""
    lookup, masts, parameters = model
    count, elapsed_s, gain = tracks.count[row], _elapsed_s(tracks, row), np.zeros(len(cloud))
    slot, size = (count - 1) % SLOTS, tracks.size[row, (count - 1) % SLOTS]
    variance = tracks.offset_variance[row, (count - 2) % SLOTS] + parameters.offset_drift * elapsed_s
    report = Measured(tracks.beam[row, slot, :size], tracks.level[row, slot, :size])
    weights = MapWeights(parameters.sharpness, parameters.road_per_s * min(elapsed_s, 1.0))
    tracks.offset_variance[row, slot] = weigh_by_memory(model, report, weights, variance, cloud, gain)
    weigh_by_ranges(masts, parameters, tracks.range_cell[row, slot], tracks.range_m[row, slot], cloud, gain)
    weight = min(parameters.anchor_weight * elapsed_s / parameters.interval_s, 1.0) * familiarity(lookup, tracks, row)
    weigh_by_anchor(tracks.anchor[row, (count - 1) % 2], weight, cloud, gain)
    weigh_by_cue(tracks.cue_m[row, slot], cloud, gain)
    tracks.fit[row, slot] = set_weights(cloud, gain)
