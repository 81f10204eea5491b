"""The tracker: a particle filter on the memory and the anchors, joined with the newest anchor."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from xapp.data.arrays import Floats, Ints, in_turns
from xapp.data.reports import Reports
from xapp.engine.encoder.anchors import AnchorSource, densities
from xapp.engine.encoder.geometry import Masts
from xapp.engine.memory.lookup import Lookup
from xapp.engine.memory.memory import Memory
from xapp.engine.runtime.kernels import inlined, kernel, step, subkernel
from xapp.engine.runtime.keyed_random import draw
from xapp.engine.tracking.admission import Outcome, TimeLimits, admit, carry_over
from xapp.engine.tracking.fusion import carry_cues, join_anchor, join_cue, point_anchor_at_cue, settle, stand_on_anchor
from xapp.engine.tracking.parameters import RADIUS_PER_RMS, TrackerParameters
from xapp.engine.tracking.particle_filter.likelihood import (
    usual_density,
    weigh_by_anchor,
    weigh_by_cue,
    weigh_by_ranges,
)
from xapp.engine.tracking.particle_filter.map_likelihood import weigh_by_memory
from xapp.engine.tracking.particle_filter.particles import (
    keep,
    move,
    particle_count,
    refresh,
    resample,
    restore,
    set_weights,
    summarize,
)
from xapp.engine.tracking.particle_filter.search import SPAN_REPORTS, search, span_of
from xapp.engine.tracks import SLOTS, WEIGHT, Tracks, X, Y, newest_slots

# After a longer silence the particles' velocities say nothing, and the UE is searched for around where it was.
LONG_GAP_S = 8.0
# The odds, before the evidence, that a track has gone wrong since the last check.
LOST_LOG_ODDS = -7.0
# A track is challenged when the anchor's density there is less than this share of the usual.
AGREEMENT = 0.02
UNFAMILIAR_TRUST = 0.02  # In the anchor of a report that is unlike those of training.
UNKNOWN_SLACK = 4.0  # Nats of misfit that chance explains.
# The memory says nothing of the indoors. Particles are dropped above one chance, and drawn again below another.
SURELY_INDOOR, LIKELY_INDOOR = 0.9, 0.7
WIDE_TILES = 4.0  # A cloud that spreads further may be split over several streets.


@dataclass(frozen=True)
class Step:
    """Reports of different UEs that have just been applied to their tracks."""

    batch: Ints  # [report], indices into the reports given
    rows: Ints  # [report], of the tracks
    outcomes: Ints  # [report], each an Outcome
    left: Ints  # The rows of tracks that others have carried on, at handovers.


@dataclass(frozen=True)
class Tracker:
    memory: Memory
    masts: Masts
    parameters: TrackerParameters
    source: AnchorSource
    limits: TimeLimits = TimeLimits()  # noqa: RUF009  (a named tuple is immutable)

    def steps(self, tracks: Tracks, reports: Reports, previous: Ints | None = None) -> Iterator[Step]:
        """Apply reports in their order, as many UEs at a time as possible.

        A report's `ue` is its track's row. `previous` [report] is the row of the track that it carries on, or -1.
        """
        for batch in in_turns(reports.ue if previous is None else connection_of(reports.ue, previous)):
            rows, left = reports.ue[batch], batch[:0]
            if previous is not None and len(heirs := batch[(previous[batch] >= 0) & (reports.sizes[batch] > 0)]):
                carried = carry_over(tracks, reports.ue[heirs], previous[heirs], reports.time_s[heirs], self.limits)
                left = previous[heirs[carried]]
            outcomes = admit(tracks, reports, batch, self.limits)
            if (used := outcomes <= Outcome.MERGED).any():
                self._advance(tracks, rows[used])
            yield Step(batch, rows, outcomes, left)

    def _advance(self, tracks: Tracks, rows: Ints) -> None:
        anchors = self.source.anchors(tracks, rows)
        tracks.anchor[rows, (tracks.count[rows] - 1) % 2] = anchors.mixture
        tracks.indoor[rows, newest_slots(tracks, rows)] = anchors.indoor
        tracks.latent[rows] = anchors.latent.astype(np.float16).view(np.int16)
        _advance(self.memory.lookup, self.masts, self.parameters, tracks, rows)


def connection_of(ue: Ints, previous: Ints) -> Ints:
    """A number for each report that is the same for ids that handovers join. Shapes: 2 x [report] -> [report]."""
    if (previous < 0).all():
        return ue
    count = int(max(ue.max(), previous.max())) + 1
    links = sparse.csr_array((np.ones(len(ue)), (ue, np.where(previous < 0, ue, previous))), (count, count))
    return np.asarray(connected_components(links, directed=False)[1][ue])


@kernel
def _advance(lookup: Lookup, masts: Masts, parameters: TrackerParameters, tracks: Tracks, rows: Ints) -> None:
    """Answer each track's newest report. Nothing older changes, so this can be done again when that report grows."""
    for row in rows:
        count = tracks.count[row]
        slot, mixture = (count - 1) % SLOTS, tracks.anchor[row, (count - 1) % 2]
        had_particles = count > 1 and tracks.kept[row, (count - 2) % SLOTS] > 0
        if tracks.indoor[row, slot] > (SURELY_INDOOR if had_particles else LIKELY_INDOOR):
            stand_on_anchor(tracks, row, slot, mixture)
        else:
            _filter(lookup, masts, parameters, tracks, row, had_particles)
        join_anchor(parameters, tracks, row, slot, mixture, _familiarity(lookup, tracks, row, slot))
        settle(tracks, row)
        carry_cues(parameters, tracks, row)
        join_cue(parameters, tracks.carried_cue_m[row, slot], tracks.motion[row, slot], tracks.covariance[row, slot])
        point_anchor_at_cue(tracks.cue_m[row, slot], mixture)
        _state_radius(parameters, tracks, row)


@subkernel
def _filter(
    lookup: Lookup, masts: Masts, parameters: TrackerParameters, tracks: Tracks, row: int, had_particles: bool
) -> None:
    """One step of the particle filter, which ends in its estimate."""
    count = tracks.count[row]
    slot, before = (count - 1) % SLOTS, (count - 2) % SLOTS
    seed = draw(tracks.key[row], round(tracks.time_s[row, slot] * 1000))
    elapsed_s = tracks.time_s[row, slot] - tracks.time_s[row, before]
    if not had_particles or span_of(tracks, row, count) == count or elapsed_s > LONG_GAP_S:
        cloud = _start(lookup, masts, parameters, tracks, row, seed)
    else:
        cloud = restore(tracks, row, count - 2)
        if not _challenged(lookup, masts, parameters, tracks, row, cloud, seed):
            refresh(cloud, 2 * WIDE_TILES * lookup.tiles.grid_m, seed + 4)
        move(cloud, parameters, elapsed_s, seed)
        _weigh(lookup, masts, parameters, tracks, row, cloud, elapsed_s)
    wide_m = WIDE_TILES * lookup.tiles.grid_m
    tracks.offset_db[row, slot] = summarize(cloud, wide_m, tracks.motion[row, slot], tracks.covariance[row, slot])
    keep(cloud, tracks, row, count - 1, seed + 5)


@subkernel
def _start(lookup: Lookup, masts: Masts, parameters: TrackerParameters, tracks: Tracks, row: int, seed: int) -> Floats:
    """Particles from a search: for a track that is a few reports old, after a long gap, or on coming outdoors."""
    count = tracks.count[row]
    slot, before, span = (count - 1) % SLOTS, (count - 2) % SLOTS, span_of(tracks, row, count)
    candidates, fit, tracks.offset_variance[row, slot] = search(lookup, masts, parameters, tracks, row, count, seed + 1)
    if span < count:
        reach_m = parameters.speeds_mps.mean() * (tracks.time_s[row, slot] - tracks.time_s[row, before])
        was, covariance = tracks.motion[row, before], tracks.covariance[row, before]
        square_m2 = covariance[X, X] + covariance[Y, Y] + reach_m**2
        gain = np.empty(len(candidates))
        for p in range(len(candidates)):
            apart_m2 = (candidates[p, X] - was[X]) ** 2 + (candidates[p, Y] - was[Y]) ** 2
            gain[p] = math.log(candidates[p, WEIGHT]) - 2 * math.log1p(apart_m2 / (2 * square_m2))
        set_weights(candidates, gain)
    cloud = np.empty((particle_count(parameters), WEIGHT + 1), np.float32)
    resample(candidates, cloud, seed + 2)
    # So the span adds up to the search's.
    tracks.fit[row, slot] = fit - _recent_fit(tracks, row, count - 1, span - 1)[0]
    return cloud


@subkernel
def _challenged(
    lookup: Lookup, masts: Masts, parameters: TrackerParameters, tracks: Tracks, row: int, cloud: Floats, seed: int
) -> bool:
    """If the track was in doubt, a search competes for the last report's particles. Returns whether it won any."""
    end = tracks.count[row] - 1
    span = span_of(tracks, row, end)
    if not _in_doubt(parameters, tracks, row, cloud, end, span):
        return False
    candidates, fit, _ = search(lookup, masts, parameters, tracks, row, end, seed + 1)
    lead = fit + LOST_LOG_ODDS - _recent_fit(tracks, row, end, span)[0]
    newcomers = round(len(cloud) / (1 + math.exp(min(-lead, 50.0))))
    if newcomers > 0:
        resample(cloud.copy(), cloud[newcomers:], seed + 3)
        resample(candidates, cloud[:newcomers], seed + 2)
    return newcomers > 0


@subkernel
def _in_doubt(parameters: TrackerParameters, tracks: Tracks, row: int, cloud: Floats, end: int, span: int) -> bool:
    """Once a span: whether the last reports fit poorly, or the anchor points elsewhere. Between: whether both hold."""
    slot, mixture = (end - 1) % SLOTS, tracks.anchor[row, (end - 1) % 2]
    cued, (fit, beams) = not np.isnan(tracks.cue_m[row, slot, 0]), _recent_fit(tracks, row, end, span)
    due, poor = end % span == 0, fit < parameters.poor_fit * beams
    if not (cued or (tracks.indoor[row, slot] <= 0.5 and (due or (poor and end % 2 == 0)))):
        return False
    agreement = densities(mixture, cloud[:: len(cloud) // 16], 1.0).max()
    return bool(agreement < AGREEMENT * usual_density(mixture) or (due and poor))


@subkernel
def _weigh(
    lookup: Lookup,
    masts: Masts,
    parameters: TrackerParameters,
    tracks: Tracks,
    row: int,
    cloud: Floats,
    elapsed_s: float,
) -> None:
    count, gain = tracks.count[row], np.zeros(len(cloud))
    slot, size = (count - 1) % SLOTS, tracks.size[row, (count - 1) % SLOTS]
    variance = tracks.offset_variance[row, (count - 2) % SLOTS] + parameters.offset_drift * elapsed_s
    beams, levels = tracks.beam[row, slot, :size], tracks.level[row, slot, :size]
    road = parameters.road_per_s * min(elapsed_s, 1.0)
    tracks.offset_variance[row, slot] = weigh_by_memory(
        lookup, parameters, beams, levels, cloud, variance, parameters.sharpness, road, gain
    )
    weigh_by_ranges(masts, parameters, tracks.range_cell[row, slot], tracks.range_m[row, slot], cloud, gain)
    weight = min(parameters.anchor_weight * elapsed_s / parameters.interval_s, 1.0)
    weigh_by_anchor(tracks.anchor[row, (count - 1) % 2], weight * _familiarity(lookup, tracks, row, slot), cloud, gain)
    weigh_by_cue(tracks.cue_m[row, slot], cloud, gain)
    tracks.fit[row, slot] = set_weights(cloud, gain)


@step
def _state_radius(parameters: TrackerParameters, tracks: Tracks, row: int) -> None:
    """It spans the site when an outdoor UE's last reports fit nowhere on the map, and no cue says otherwise."""
    count = tracks.count[row]
    slot = (count - 1) % SLOTS
    covariance = tracks.covariance[row, slot]
    square_m2 = parameters.radius_scale**2 * (covariance[X, X] + covariance[Y, Y]) + parameters.map_error_m**2
    fit, beams = _recent_fit(tracks, row, count, min(count, 2 * SPAN_REPORTS))
    tracks.recent_fit[row, slot] = fit / beams
    if fit < parameters.lost_fit * beams - UNKNOWN_SLACK and tracks.indoor[row, slot] < 0.5:
        cue_m = tracks.carried_cue_m[row, slot]
        square_m2 = np.inf if np.isnan(cue_m[2]) else square_m2 + 2 * cue_m[2] ** 2
        if not np.isnan(cue_m[2]):
            square_m2 += (cue_m[0] - tracks.motion[row, slot, X]) ** 2 + (cue_m[1] - tracks.motion[row, slot, Y]) ** 2
    tracks.radius95_m[row, slot] = min(RADIUS_PER_RMS * math.sqrt(square_m2), parameters.extent_m)


@inlined
def _familiarity(lookup: Lookup, tracks: Tracks, row: int, slot: int) -> float:
    """The memory relearns a changed cell and reads a cell level, but the encoder knows little of either."""
    beams = len(lookup.cell_of_beam) - len(lookup.changed)
    for entry in range(tracks.size[row, slot]):
        beam = tracks.beam[row, slot, entry]
        if beam >= beams or lookup.changed[lookup.cell_of_beam[beam]]:
            return UNFAMILIAR_TRUST
    return 1.0


@inlined
def _recent_fit(tracks: Tracks, row: int, end: int, span: int) -> tuple[float, int]:
    """The summed fit of the `span` reports before number `end`, and their number of beams."""
    fit, beams = 0.0, 0
    for number in range(end - span, end):
        fit, beams = fit + tracks.fit[row, number % SLOTS], beams + tracks.size[row, number % SLOTS]
    return fit, beams
