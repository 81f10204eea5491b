"""A window of reports as the encoder reads it: one token for each cell heard, summed up at four time scales.

Everything is given in the token's own frame, along and across the way from its mast to the UE. So what the
encoder learns from one cell holds for all, wherever they stand and however they are turned.
"""

import math
from typing import NamedTuple

import numpy as np

from xapp.data.arrays import Floats, Ints
from xapp.engine.encoder.geometry import (
    MIDDLE_X,
    MIDDLE_Y,
    SCATTER_XX,
    SCATTER_XY,
    SCATTER_YY,
    SLOPE_X,
    SLOPE_Y,
    SUPPORT,
    USUAL_DBM,
    Geometry,
    Masts,
    Units,
)
from xapp.engine.runtime.kernels import inlined, kernel, step
from xapp.engine.tracks import LEVELS_PER_DB, SLOTS, Tracks

# How fast each time scale forgets, in usual intervals. The first sees only the newest report.
TIME_SCALES = np.array([0.02, 2.0, 6.0, 24.0])
SCALES, SHORT = len(TIME_SCALES), 1
BINS = 16  # A cell's beams are pooled into this many, in their order.
POINTS = 2 * SCALES  # For each time scale: where geometry puts the UE, and where the footprints do.
_OF_CELL, _OF_SCALE = 14, 16 + 3 * BINS
FEATURES = _OF_CELL + SCALES * _OF_SCALE
MOST_CELLS = 128  # Of one window, among which the tokens are chosen.
# A beam this much weaker than another counts 1/e as much.
SOFTNESS_DB = 6.0
_STRENGTH = np.exp((np.arange(-2560, 1) / 16 + 90) / SOFTNESS_DB)  # In sixteenths of a dB, up to 0 dBm.
_ROOT_STRENGTH, _NOTHING = np.sqrt(_STRENGTH), np.float32(1e-30)

# Sums over a cell's entries. All are weighted by age, and from _POWER on by strength too.
(_HEARD, _AGE, _BEST, _BEST2, _RANGES, _RANGE, _POWER, _EAST, _NORTH, _AT_X, _AT_Y, _ABOVE, _XX, _XY, _YY, _SUPPORT) = (
    range(16)
)


class Tokens(NamedTuple):
    """Lengths are in `Units.length_m`, and places count from `origin_m`."""

    cell: Ints  # [window, token], -1 for none
    features: Floats  # [window, token, FEATURES]
    frame: Floats  # [window, token, (base x, base y, along x, along y, distance from the mast, has a mast)]
    points: Floats  # [window, token, POINTS, (along, across)], from the base
    origin_m: Floats  # [window, 2]


def tokens_of(tracks: Tracks, rows: Ints, geometry: Geometry, table: Ints) -> Tokens:
    """`table` [row] says which of the tables of footprints each window is read with."""
    shape = (len(rows), geometry.tokens)
    tokens = Tokens(
        np.full(shape, -1),
        np.zeros((*shape, FEATURES), np.float32),
        np.zeros((*shape, 6), np.float32),
        np.zeros((*shape, POINTS, 2), np.float32),
        np.zeros((len(rows), 2)),
    )
    _fill(tracks, rows, geometry.masts, geometry.footprints, table, geometry.units, tokens)
    return tokens


@kernel
def _fill(
    tracks: Tracks, rows: Ints, masts: Masts, footprints: Floats, table: Ints, units: Units, tokens: Tokens
) -> None:
    count = tokens.cell.shape[1]
    weights, token_of = np.empty((SLOTS, SCALES)), np.full(len(masts.mast), -1)
    sums, bins = np.empty((count, SCALES, 16)), np.empty((count, 3, SCALES, BINS), np.float32)
    heard, scratch = np.empty(MOST_CELLS, np.int64), np.empty(MOST_CELLS)
    for window, row in enumerate(rows):
        held, cells = _weigh_by_age(tracks, row, units, weights), tokens.cell[window]
        used = _choose_cells(tracks, row, masts, weights[:held], token_of, heard, scratch, cells)
        sums[:], bins[:] = 0, 0
        _sum_beams(tracks, row, masts, footprints[table[window]], weights[:held], token_of, scratch, sums, bins)
        _sum_ranges(tracks, row, masts, weights[:held], cells[:used], sums)
        for token in range(used):
            token_of[cells[token]] = -1
            _place(masts, units, sums[token], tokens, window, token)
        _describe(tracks, row, units, weights[:held], sums[:used], bins, tokens.features[window])


@inlined
def _rung(level: int) -> int:
    """A level's place in the tables of strength."""
    return int(min(max((2560 * LEVELS_PER_DB + level * 16) // LEVELS_PER_DB, 0), 2560))


@step
def _weigh_by_age(tracks: Tracks, row: int, units: Units, weights: Floats) -> int:
    """Each report's weight at each time scale, newest first. Returns how many reports there are."""
    count = tracks.count[row]
    for back in range(min(count, SLOTS)):
        age = (
            tracks.time_s[row, (count - 1) % SLOTS] - tracks.time_s[row, (count - 1 - back) % SLOTS]
        ) / units.interval_s
        for scale in range(SCALES):
            weights[back, scale] = 1 / (1 + age / (4 * TIME_SCALES[scale])) ** 4  # Nearly exponential, and never zero.
    return int(min(count, SLOTS))


@step
def _choose_cells(
    tracks: Tracks, row: int, masts: Masts, weights: Floats, token_of: Ints, heard: Ints, score: Floats, cells: Ints
) -> int:
    """The cells that were heard most strongly and lately, best first. Returns how many there are."""
    found = 0
    for back in range(len(weights)):
        slot = (tracks.count[row] - 1 - back) % SLOTS
        for entry in range(tracks.size[row, slot]):
            cell = masts.cell_of_beam[tracks.beam[row, slot, entry]]
            if token_of[cell] < 0 and found < MOST_CELLS:
                token_of[cell], heard[found], score[found] = found, cell, 0
                found += 1
            if token_of[cell] >= 0:
                strength = _ROOT_STRENGTH[_rung(tracks.level[row, slot, entry])]
                score[token_of[cell]] += (weights[back, 0] + weights[back, SHORT]) * strength
    for place in range(found):
        token_of[heard[place]] = -1
    for token in range(min(found, len(cells))):
        best = 0
        for place in range(found):
            best = place if score[place] > score[best] else best
        cells[token], token_of[heard[best]], score[best] = heard[best], token, -1
    return min(found, len(cells))


@step
def _sum_beams(
    tracks: Tracks,
    row: int,
    masts: Masts,
    footprints: Floats,
    weights: Floats,
    token_of: Ints,
    own: Floats,
    sums: Floats,
    bins: Floats,
) -> None:
    """A report's entries of one cell follow each other. They are summed in `own`, and then weighed by age at once."""
    for back in range(len(weights)):
        slot, best_dbm = (tracks.count[row] - 1 - back) % SLOTS, -np.inf
        beams, size, by_age = tracks.beam[row, slot], tracks.size[row, slot], weights[back]
        for entry in range(size):
            beam, level = np.uint64(beams[entry]), tracks.level[row, slot, entry]
            cell = masts.cell_of_beam[beam]
            token = token_of[cell]
            if token < 0:
                continue
            if best_dbm == -np.inf:
                own[:16] = 0
            rsrp_dbm, strength, footprint = level / LEVELS_PER_DB, _STRENGTH[_rung(level)], footprints[beam]
            best_dbm, above_db = max(best_dbm, rsrp_dbm), rsrp_dbm - footprint[USUAL_DBM]
            _add_beam(masts.direction[beam], footprint, strength, above_db, own)
            first, end = masts.first_beam[cell], masts.first_beam[cell + 1]
            if beams[entry] < end:  # A cell level has no place in the pattern.
                place = np.uint32((beams[entry] - first) * BINS) // np.uint32(end - first)
                for scale in range(SCALES):
                    bins[token, 0, scale, place] += by_age[scale]
                    bins[token, 1, scale, place] += by_age[scale] * strength
                    bins[token, 2, scale, place] += by_age[scale] * above_db
            if entry == size - 1 or masts.cell_of_beam[beams[entry + 1]] != cell:
                own[_HEARD], own[_AGE], own[_BEST], own[_BEST2] = 1, back, best_dbm + 90, (best_dbm + 90) ** 2
                best_dbm = -np.inf
                for scale in range(SCALES):
                    weight, into = by_age[scale], sums[token, scale]
                    for column in range(16):
                        into[column] += weight * own[column]


@inlined
def _add_beam(direction: Floats, footprint: Floats, strength: float, above_db: float, own: Floats) -> None:
    own[_POWER] += strength
    own[_EAST] += strength * direction[0]
    own[_NORTH] += strength * direction[1]
    own[_AT_X] += strength * (footprint[MIDDLE_X] + footprint[SLOPE_X] * above_db)
    own[_AT_Y] += strength * (footprint[MIDDLE_Y] + footprint[SLOPE_Y] * above_db)
    own[_ABOVE] += strength * above_db
    own[_XX] += strength * footprint[SCATTER_XX]
    own[_XY] += strength * footprint[SCATTER_XY]
    own[_YY] += strength * footprint[SCATTER_YY]
    own[_SUPPORT] += strength * footprint[SUPPORT]


@step
def _sum_ranges(tracks: Tracks, row: int, masts: Masts, weights: Floats, cells: Ints, sums: Floats) -> None:
    """A range to one cell is a range to every cell on its mast."""
    for back in range(len(weights)):
        slot = (tracks.count[row] - 1 - back) % SLOTS
        for place in range(tracks.range_cell.shape[2]):
            ranged = tracks.range_cell[row, slot, place]
            for token in range(len(cells) if ranged >= 0 else 0):
                if masts.mast[cells[token]] == masts.mast[ranged]:
                    for scale in range(SCALES):
                        sums[token, scale, _RANGES] += weights[back, scale]
                        sums[token, scale, _RANGE] += weights[back, scale] * tracks.range_m[row, slot, place]


@step
def _points_m(masts: Masts, cell: int, sums: Floats, scale: int) -> tuple[float, float, float, float]:
    """Where the cell's geometry puts the UE, and where its footprints do. Either stands in for what the other lacks."""
    x, y = sums[scale, _AT_X] / sums[scale, _POWER], sums[scale, _AT_Y] / sums[scale, _POWER]
    mast_x, mast_y = masts.position_m[cell, 0], masts.position_m[cell, 1]
    if np.isnan(mast_x):
        return x, y, x, y
    east, north, distance_m = sums[scale, _EAST], sums[scale, _NORTH], math.hypot(x - mast_x, y - mast_y)
    if east == 0 and north == 0:
        east, north = x - mast_x, y - mast_y + 1e-6
    if sums[scale, _RANGES] > 0.1 * sums[scale, _HEARD]:
        range_m = sums[scale, _RANGE] / sums[scale, _RANGES]
        distance_m = math.sqrt(max(range_m**2 - masts.height_m[cell] ** 2, range_m**2 / 4))
    distance_m = max(distance_m, 1e-3) / math.hypot(east, north)
    return mast_x + distance_m * east, mast_y + distance_m * north, x, y


@step
def _place(masts: Masts, units: Units, sums: Floats, tokens: Tokens, window: int, token: int) -> None:
    """Write a token's frame, its points, and the features that are lengths."""
    cell, per_m = tokens.cell[window, token], 1 / units.length_m
    frame, features = tokens.frame[window, token], tokens.features[window, token]
    base_x, base_y, _, _ = _points_m(masts, cell, sums, SHORT)
    if token == 0:
        tokens.origin_m[window, 0], tokens.origin_m[window, 1] = base_x, base_y
    frame[0], frame[1] = (base_x - tokens.origin_m[window, 0]) * per_m, (base_y - tokens.origin_m[window, 1]) * per_m
    east, north = 1.0, 0.0
    if not np.isnan(masts.position_m[cell, 0]):
        east, north = base_x - masts.position_m[cell, 0], base_y - masts.position_m[cell, 1]
        distance_m = math.hypot(east, north)
        east, north, frame[4], frame[5] = east / distance_m, north / distance_m, distance_m * per_m, 1
    frame[2], frame[3] = east, north
    for scale in range(SCALES):
        points_m, own = _points_m(masts, cell, sums, scale), features[_OF_CELL + scale * _OF_SCALE :]
        for kind in range(2):
            x, y = (points_m[2 * kind] - base_x) * per_m, (points_m[2 * kind + 1] - base_y) * per_m
            point = tokens.points[window, token, 2 * scale + kind]
            point[0], point[1] = x * east + y * north, y * east - x * north
            own[2 * kind], own[2 * kind + 1] = _squashed(4 * point[0]), _squashed(4 * point[1])
        own[4] = math.hypot(sums[scale, _EAST], sums[scale, _NORTH]) / sums[scale, _POWER]
        own[5] = 2 * math.sqrt(max(1 - own[4], 0))  # How far the beams fan out.
        ranges = sums[scale, _RANGES]
        if ranges > 0:
            own[6], own[7] = ranges / (ranges + 1), _squashed(sums[scale, _RANGE] / ranges * per_m)
    xx, xy, yy = sums[SHORT, _XX], sums[SHORT, _XY], sums[SHORT, _YY]
    features[0], features[1], features[2] = frame[5], _squashed(frame[4]), 0.3 * frame[5] * math.log(frame[4] + 0.03)
    features[3] = 0.5 * math.log((xx + yy) / sums[SHORT, _POWER] * per_m**2)
    features[4] = ((xx - yy) * (east * east - north * north) + 4 * xy * east * north) / (xx + yy)
    features[5] = (2 * xy * (east * east - north * north) - 2 * (xx - yy) * east * north) / (xx + yy)
    features[6] = 2 / math.sqrt(1 + sums[SHORT, _SUPPORT] / sums[SHORT, _POWER])
    features[7] = _squashed(-2 * (frame[0] * east + frame[1] * north))
    features[8] = _squashed(-2 * (frame[1] * east - frame[0] * north))


@step
def _describe(
    tracks: Tracks, row: int, units: Units, weights: Floats, sums: Floats, bins: Floats, features: Floats
) -> None:
    """Write the features of levels, beam patterns and times."""
    count = tracks.count[row]
    newest_s, before_s = tracks.time_s[row, (count - 1) % SLOTS], tracks.time_s[row, max(count - 2, 0) % SLOTS]
    for token in range(len(sums)):
        features[token, 9], features[token, 10] = token == 0, _squashed((newest_s - before_s) / units.interval_s)
        features[token, 11], features[token, 12] = 1 / len(weights), weights[:, SCALES - 1].sum() / 10
        features[token, 13] = len(sums) / 4
    for scale in range(SCALES):
        total, top_db = weights[:, scale].sum(), sums[0, scale, _BEST] / sums[0, scale, _HEARD]
        for token in range(len(sums)):
            own, heard = features[token, _OF_CELL + scale * _OF_SCALE :], sums[token, scale, _HEARD]
            level_db = sums[token, scale, _BEST] / heard
            own[8], own[9] = heard / total, _squashed(sums[token, scale, _AGE] / heard / 4)
            # A cell that has not been heard at this scale has nothing to say at it.
            fresh = heard / (heard + 0.02)
            own[10], own[11] = fresh * level_db / 12, fresh * (level_db - top_db) / 8
            own[12] = fresh * sums[token, scale, _ABOVE] / sums[token, scale, _POWER] / 8
            own[13] = fresh * math.sqrt(max(sums[token, scale, _BEST2] / heard - level_db**2, 0)) / 3
            own[14] = fresh * (level_db - sums[token, SHORT, _BEST] / sums[token, SHORT, _HEARD]) / 3
            peak = _describe_pattern(bins[token], scale, heard, fresh, own[16:])
            own[15] = fresh * math.log(peak) * SOFTNESS_DB / 12 if peak > _NOTHING else 0


@inlined
def _describe_pattern(bins: Floats, scale: int, heard: float, fresh: float, own: Floats) -> float:
    """Write each bin's strength, presence and level. Returns the greatest strength."""
    weight, strength, above_db, half = bins[0, scale], bins[1, scale], bins[2, scale], np.float32(0.5)
    peak, doubt = _NOTHING, np.float32(0.2 / BINS * heard) + _NOTHING
    for place in range(len(weight)):
        own[place] = strength[place] / (weight[place] + doubt)
    for place in range(len(weight)):
        own[BINS + place] = weight[place] / (weight[place] + half)
    for place in range(len(weight)):
        own[2 * BINS + place] = above_db[place] / (weight[place] + half) * np.float32(1 / 6)
    for place in range(BINS):
        peak = max(peak, own[place])
    for place in range(len(weight)):
        own[place] = np.float32(fresh) * math.sqrt(own[place] / peak)
    return float(peak)


@inlined
def _squashed(value: float) -> float:
    """Near the value while it is small, and like its root once it is large."""
    return value / math.sqrt(1 + abs(value) / 2)
