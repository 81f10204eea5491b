"""Looking for a UE afresh: candidates are drawn around its anchor, and weighed on its last reports, newest first."""

import math

import numpy as np

from xapp.data.arrays import Floats
from xapp.engine.encoder.anchors import centre, densities
from xapp.engine.memory.headings import HEADINGS, heading_bin
from xapp.engine.memory.lookup import Lookup
from xapp.engine.memory.tiles import find_slot
from xapp.engine.runtime.kernels import inlined, step, subkernel
from xapp.engine.runtime.keyed_random import draw, normal, uniform
from xapp.engine.tracking.parameters import TrackerParameters
from xapp.engine.tracking.particle_filter.likelihood import weigh_by_cue, weigh_by_ranges
from xapp.engine.tracking.particle_filter.map_likelihood import MapWeights, Measured, weigh_by_memory
from xapp.engine.tracking.particle_filter.model import FilterModel
from xapp.engine.tracking.particle_filter.particles import EAST, NORTH, resample, set_weights
from xapp.engine.tracks import (
    AT_X,
    AT_Y,
    MOST_PARTICLES,
    OFFSET,
    SHARE,
    SLOTS,
    VX,
    VY,
    WEIGHT,
    XX,
    XY,
    YY,
    Tracks,
    X,
    Y,
)

# A search covers this many reports or seconds, whichever is less, at a constant velocity.
SPAN_REPORTS = 8
SPAN_S = 3.0
# So many candidates for each tile that the anchor spreads over, but within these multiples of the particles.
# With fewer than the most particles, the upper bound falls in proportion once more.
PER_TILE, CANDIDATES = 20, (1.5, 8.0)
WIDENING = 3.0  # Of the anchor's variance, when candidates are drawn from it.
# Where the memory is trusted over the encoder, a search has up to this many more candidates, fewer for an older track,
# and draws the larger of these shares from the whole map.
THOROUGH, THOROUGH_IF_OLDER, ANYWHERE_SHARES = 6000, 1500, (0.1, 0.5)
DRAWS_PER_CANDIDATE = 6  # At most. Draws that fall off the ways that UEs take are mostly thrown away.
HEADING_TRIES = 4
# The likelihood is tempered since reports repeat each other's errors. A track's first report repeats none.
YOUNG_SHARPENING = 1.8
# After each report half the candidates are kept, down to that least number, and copies are parted by this many tiles.
PARTING_TILES = 0.25


@inlined
def span_of(tracks: Tracks, row: int, end: int) -> int:
    """How many reports before number `end` one search covers."""
    span, last_s = 1, tracks.time_s[row, (end - 1) % SLOTS]
    while span < min(end, SPAN_REPORTS) and last_s - tracks.time_s[row, (end - 1 - span) % SLOTS] <= SPAN_S:
        span += 1
    return span


@inlined
def _thoroughness(parameters: TrackerParameters) -> float:
    return 1 / (1 + parameters.anchor_trust) ** 2


@inlined
def _anywhere_share(parameters: TrackerParameters) -> float:
    return ANYWHERE_SHARES[0] + _thoroughness(parameters) * (ANYWHERE_SHARES[1] - ANYWHERE_SHARES[0])


@subkernel
def search(model: FilterModel, tracks: Tracks, row: int, end: int, seed: int) -> tuple[Floats, float, float]:
    """For report number `end - 1`. Returns the surviving candidates, their fit and their offset's variance in dB²."""
    lookup, masts, parameters = model
    mixture, newest_s = tracks.anchor[row, (end - 1) % 2], tracks.time_s[row, (end - 1) % SLOTS]
    cloud, kept_share = _draw_candidates(lookup, parameters, mixture, seed, _wanted(lookup, parameters, mixture, end))
    gain, weights = (
        _prior_gain(lookup, parameters, mixture, cloud, kept_share),
        MapWeights(_sharpness(parameters, end), 0.0),
    )
    fit, now_s, variance = 0.0, newest_s, parameters.offset_variance
    for back in range(span_of(tracks, row, end)):
        slot = (end - 1 - back) % SLOTS
        if back > 0:
            cloud = _survivors(lookup, parameters, cloud, back == 1, draw(seed, -back))
            gain = np.zeros(len(cloud))
        _coast(cloud, tracks.time_s[row, slot] - now_s)
        now_s, size = tracks.time_s[row, slot], tracks.size[row, slot]
        report = Measured(tracks.beam[row, slot, :size], tracks.level[row, slot, :size])
        variance = weigh_by_memory(model, report, weights, variance, cloud, gain)
        weigh_by_ranges(masts, parameters, tracks.range_cell[row, slot], tracks.range_m[row, slot], cloud, gain)
        weigh_by_cue(tracks.cue_m[row, slot], cloud, gain)
        fit += set_weights(cloud, gain)
    _coast(cloud, newest_s - now_s)
    return cloud, fit, variance


@inlined
def _wanted(lookup: Lookup, parameters: TrackerParameters, mixture: Floats, end: int) -> int:
    """How many candidates to draw."""
    effort, least = min(parameters.particles / MOST_PARTICLES, 1.0), CANDIDATES[0] * parameters.particles
    by_anchor = min(
        PER_TILE * centre(mixture)[2] / lookup.tiles.grid_m**2, CANDIDATES[1] * parameters.particles * effort
    )
    thorough = effort * _thoroughness(parameters) * (THOROUGH if end <= SPAN_REPORTS else THOROUGH_IF_OLDER)
    return int(max(by_anchor, least)) + int(thorough)


@inlined
def _sharpness(parameters: TrackerParameters, end: int) -> float:
    young = max(min(YOUNG_SHARPENING * parameters.sharpness, 1.0), parameters.sharpness)
    return parameters.sharpness + (young - parameters.sharpness) * _thoroughness(parameters) / end


@subkernel
def _survivors(lookup: Lookup, parameters: TrackerParameters, cloud: Floats, untried: bool, seed: int) -> Floats:
    """Fewer candidates, gathered where they fit and parted a little. `untried` velocities are drawn anew."""
    least = int(CANDIDATES[0] * parameters.particles)
    copies = np.empty((max(len(cloud) // 2, min(len(cloud), least)), cloud.shape[1]), np.float32)
    resample(cloud, copies, seed)
    for p in range(len(copies)):
        bits = draw(seed, 2 * p)
        copies[p, X] += PARTING_TILES * lookup.tiles.grid_m * normal(bits, 0)
        copies[p, Y] += PARTING_TILES * lookup.tiles.grid_m * normal(bits, 1)
        if untried:
            copies[p, VX], copies[p, VY] = _draw_velocity(
                lookup, parameters, copies[p, X], copies[p, Y], draw(seed, 2 * p + 1)
            )
    return copies


@subkernel
def _draw_candidates(
    lookup: Lookup, parameters: TrackerParameters, mixture: Floats, seed: int, wanted: int
) -> tuple[Floats, float]:
    """Up to `wanted` particles, and the share of the draws that were kept."""
    cloud = np.empty((wanted, WEIGHT + 1), np.float32)
    count, draws = _fill(lookup, parameters, mixture, seed, cloud)
    return cloud[:count], count / draws


@step
def _fill(lookup: Lookup, parameters: TrackerParameters, mixture: Floats, seed: int, cloud: Floats) -> tuple[int, int]:
    strictness, count, draws = math.sqrt(min(parameters.road_per_s, 1.0)), 0, 0
    while count < len(cloud) and draws < DRAWS_PER_CANDIDATE * len(cloud):
        bits, more = draw(seed, 2 * draws), draw(seed, 2 * draws + 1)
        x, y = _draw_position(lookup, _anywhere_share(parameters), mixture, bits)
        draws += 1
        if count > 0 and uniform(bits, 3) > math.exp(
            np.float32(strictness * lookup.passable[_tile(lookup, x, y), HEADINGS])
        ):
            continue
        cloud[count, X], cloud[count, Y], cloud[count, OFFSET] = x, y, 0.0
        cloud[count, VX], cloud[count, VY] = _draw_velocity(lookup, parameters, x, y, more)
        count += 1
    return count, draws


@subkernel
def _prior_gain(
    lookup: Lookup, parameters: TrackerParameters, mixture: Floats, cloud: Floats, kept_share: float
) -> Floats:
    """Takes the anchor out again as far as it is not to count, since the memory reads the same reports."""
    counted, anywhere = (
        math.sqrt(parameters.anchor_weight) * (1 - _thoroughness(parameters)),
        _anywhere_share(parameters) / (len(lookup.tiles.ij) * lookup.tiles.grid_m**2),
    )
    drawn = np.float32(1 - _anywhere_share(parameters)) * densities(mixture, cloud, WIDENING) + np.float32(anywhere)
    gain = (1 - counted) * math.log(kept_share / parameters.area_m2) - np.log(drawn).astype(np.float64)
    if counted > 0:
        gain += counted * np.log(densities(mixture, cloud, 1.0))
    return gain


@inlined
def _draw_position(lookup: Lookup, anywhere: float, mixture: Floats, bits: int) -> tuple[float, float]:
    pick, tiles = uniform(bits, 0), lookup.tiles
    if pick < anywhere:
        tile = (draw(bits, 1) & 0x7FFFFFFF) % len(tiles.ij)
        i, j = tiles.ij[tile, 0] + uniform(bits, 1) - 0.5, tiles.ij[tile, 1] + uniform(bits, 2) - 0.5
        return i * tiles.grid_m, j * tiles.grid_m
    part, pick = 0, (pick - anywhere) / (1 - anywhere) - mixture[0, SHARE]
    while pick > 0 and part < len(mixture) - 1:
        part += 1
        pick -= mixture[part, SHARE]
    radius, way = 2 * math.sqrt(WIDENING * (1 / math.sqrt(uniform(bits, 1)) - 1)), int(uniform(bits, 2) * len(EAST))
    root_xx = math.sqrt(mixture[part, XX])
    lean = mixture[part, XY] / root_xx
    north = lean * EAST[way] + math.sqrt(max(mixture[part, YY] - lean * lean, 0.0)) * NORTH[way]
    return mixture[part, AT_X] + radius * root_xx * EAST[way], mixture[part, AT_Y] + radius * north


@inlined
def _draw_velocity(lookup: Lookup, parameters: TrackerParameters, x: float, y: float, bits: int) -> tuple[float, float]:
    """A usual speed, along the most usual on this tile of a few random headings."""
    tile, east, north, best = _tile(lookup, x, y), 1.0, 0.0, -np.inf
    for attempt in range(HEADING_TRIES):
        way = int(uniform(bits, attempt) * len(EAST))
        score = lookup.passable[tile, heading_bin(EAST[way], NORTH[way])]
        if score > best:
            east, north, best = EAST[way], NORTH[way], score
    speed = parameters.speeds_mps[int(uniform(bits, HEADING_TRIES) * len(parameters.speeds_mps))]
    return speed * east, speed * north


@inlined
def _tile(lookup: Lookup, x: float, y: float) -> int:
    tiles = lookup.tiles
    return tiles.slot_row[find_slot(tiles.slot_key, tiles.slot_row, round(x / tiles.grid_m), round(y / tiles.grid_m))]  # type: ignore[no-any-return]


@step
def _coast(cloud: Floats, elapsed_s: float) -> None:
    for p in range(len(cloud)):
        cloud[p, X] += cloud[p, VX] * elapsed_s
        cloud[p, Y] += cloud[p, VY] * elapsed_s
