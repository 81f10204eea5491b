"""How well each particle fits a report's beams on the memory.

The work is several passes over the particles, because short loops with no branch in them run as vector code.
"""

import math
from typing import NamedTuple

import numpy as np

from xapp.data.arrays import Floats, Ints
from xapp.engine.memory.headings import HEADINGS, heading_bin
from xapp.engine.memory.lookup import CONSTANT, MEAN, PRECISION, Lookup
from xapp.engine.memory.tiles import find_slot
from xapp.engine.runtime.kernels import inlined, step, subkernel
from xapp.engine.tracking.parameters import DENSITY_BINS, DENSITY_REACH
from xapp.engine.tracking.particle_filter.model import FilterModel
from xapp.engine.tracks import LEVELS_PER_DB, OFFSET, VX, VY, X, Y

# One cell can count against a position by this much more than "anywhere" does. Lower forgives
# a blocked or changed cell sooner; higher rules wrong streets out sooner.
CELL_DOUBT = 5.0
# A deep fade may move the handset's offset no more than an error of this many spreads does.
OFFSET_CLIP = 2.5
# So many candidates lie far apart. Each is read on its own tile, and not between four.
MANY_CANDIDATES = 1024
_BINS_PER_SPREAD = np.float32((DENSITY_BINS - 1) / (2 * DENSITY_REACH))
_CACHE_SIDE = 8


class Measured(NamedTuple):
    """One report's beams."""

    beams: Ints  # [entry], rising
    levels: Ints  # [entry], RSRP times LEVELS_PER_DB


class MapWeights(NamedTuple):
    """Exponents on the memory's two likelihoods."""

    sharpness: float  # Of the beams.
    road: float  # Of a particle's place and heading.


class _Workspace(NamedTuple):
    terms: Floats  # [(MEAN, PRECISION, CONSTANT), entry, particle], of each beam's density there
    total: Floats  # [particle], the log-likelihood so far
    shift: Floats  # [particle], by how many dB this report moves the handset's offset
    scratch: Floats  # [2, particle]


class _TileCache(NamedTuple):
    """One report's terms on the tiles that were read last. Tile (i, j) has the line of (i, j) modulo _CACHE_SIDE."""

    key: Ints  # [line]
    row: Ints  # [line], the tile's
    terms: Floats  # [line, entry, column]
    beams: Ints  # [entry]
    earlier: Ints  # [entry], the one before it of the same cell, or -1
    last: Ints  # [cell], its last entry, or -1


@subkernel
def weigh_by_memory(
    model: FilterModel, report: Measured, weights: MapWeights, offset_variance: float, cloud: Floats, gain: Floats
) -> float:
    """Add to `gain` each particle's log-likelihood of one report, over that of "anywhere".

    Each particle also carries the handset's offset as a Kalman estimate. This updates it and
    returns its new variance, which all particles share.
    """
    lookup = model.lookup
    work = _workspace(len(report.beams), len(cloud))
    _read_map(model, _empty_cache(lookup, report.beams), weights.road, cloud, work, gain)
    variance = _update_offsets(lookup, report, weights.sharpness, offset_variance, cloud, work)
    anywhere = _add_cells(lookup, model.parameters.log_density, report, work)
    for p in range(len(cloud)):
        gain[p] += (
            weights.sharpness * (work.total[p] - anywhere) - 0.5 * work.shift[p] * work.shift[p] / offset_variance
        )
    return variance


@subkernel
def weigh_by_roads(model: FilterModel, weight: float, cloud: Floats, gain: Floats) -> None:
    """Add to `gain` how usual each particle's place and heading are."""
    _read_map(model, _empty_cache(model.lookup, np.empty(0, np.int16)), weight, cloud, _workspace(0, len(cloud)), gain)


@subkernel
def _workspace(entries: int, particles: int) -> _Workspace:
    sums = np.zeros((4, particles), np.float32)
    return _Workspace(np.empty((3, entries, particles), np.float32), sums[0], sums[1], sums[2:])


@subkernel
def _empty_cache(lookup: Lookup, beams: Ints) -> _TileCache:
    lines, last = _CACHE_SIDE**2, np.full(len(lookup.trust), -1, np.int16)
    earlier = np.empty(len(beams), np.int16)
    for entry, beam in enumerate(beams):
        earlier[entry], last[lookup.cell_of_beam[beam]] = last[lookup.cell_of_beam[beam]], entry
    terms = np.empty((lines, len(beams), 3), np.float32)
    return _TileCache(np.full(lines, 1 << 62), np.empty(lines, np.int64), terms, beams, earlier, last)


@inlined
def _line(i: int, j: int) -> int:
    return np.uint64((i & (_CACHE_SIDE - 1)) * _CACHE_SIDE + (j & (_CACHE_SIDE - 1)))  # type: ignore[return-value]


@inlined
def _load(lookup: Lookup, cache: _TileCache, i: int, j: int) -> None:
    line = _line(i, j)
    if cache.key[line] == (i << 32) + j:
        return
    tiles, links, beam_count = lookup.tiles, lookup.links, len(lookup.cell_of_beam) - len(lookup.trust)
    row = tiles.slot_row[find_slot(tiles.slot_key, tiles.slot_row, i, j)]
    cache.key[line], cache.row[line], usual = (i << 32) + j, row, lookup.unheard if row >= 0 else lookup.anywhere
    for entry, beam in enumerate(cache.beams):
        for column in range(3):
            cache.terms[line, entry, column] = usual[np.uint64(beam), column]
    link = links.head[row] if row >= 0 else -1
    while link >= 0:
        cell = links.cell[link]
        entry, moved = cache.last[cell], links.first[link] - links.first[cell]
        while entry >= 0:
            beam = cache.beams[entry]
            for column in range(3):
                cache.terms[line, entry, column] = (
                    lookup.terms[beam + moved, column] if beam < beam_count else lookup.level_terms[link, column]
                )
            entry = cache.earlier[entry]
        link = links.next[link]


@step
def _read_map(
    model: FilterModel, cache: _TileCache, road_weight: float, cloud: Floats, work: _Workspace, gain: Floats
) -> None:
    """Write each particle's terms and the cost of unheard beams, and add how usual its way is to `gain`."""
    lookup, parameters, terms, absence = model.lookup, model.parameters, work.terms, work.total
    per_m, slow_mps, one, held = 1 / lookup.tiles.grid_m, 0.15 * parameters.agility_mps, np.float32(1), cache.terms
    across = int(len(cloud) <= MANY_CANDIDATES)
    for p in range(len(cloud)):
        x, y = cloud[p, X] * per_m, cloud[p, Y] * per_m
        i, j = math.floor(x + (1 - across) / 2), math.floor(y + (1 - across) / 2)
        for corner in range(1 + 3 * across):
            _load(lookup, cache, i + (corner & 1), j + (corner >> 1))
        a, b, c, d = _line(i, j), _line(i + across, j), _line(i, j + across), _line(i + across, j + across)
        east, north = np.float32(x - i), np.float32(y - j)
        wa, wb, wc, wd = (one - east) * (one - north), east * (one - north), (one - east) * north, east * north
        for n in range(terms.shape[1]):
            for k in range(3):
                terms[k, n, p] = wa * held[a, n, k] + wb * held[b, n, k] + wc * held[c, n, k] + wd * held[d, n, k]
        ra, rb, rc, rd = cache.row[a], cache.row[b], cache.row[c], cache.row[d]
        absence[p] = (
            wa * lookup.absence[ra] + wb * lookup.absence[rb] + wc * lookup.absence[rc] + wd * lookup.absence[rd]
        )
        if road_weight > 0:
            vx, vy, way = cloud[p, VX], cloud[p, VY], lookup.passable
            h = np.uint64(heading_bin(vx, vy) if abs(vx) + abs(vy) > slow_mps else HEADINGS)
            gain[p] += road_weight * (wa * way[ra, h] + wb * way[rb, h] + wc * way[rc, h] + wd * way[rd, h])


@step
def _update_offsets(
    lookup: Lookup, report: Measured, sharpness: float, offset_variance: float, cloud: Floats, work: _Workspace
) -> float:
    """A Kalman step, which moves each offset by its `shift`. The means among the terms become errors, in spreads."""
    (beams, levels), (terms, _, shift, scratch) = report, work
    clip, power, prior = np.float32(OFFSET_CLIP), np.float32(sharpness), np.float32(offset_variance)
    pull, information, variances = scratch[0], scratch[1], np.float32(0)
    for p in range(len(cloud)):
        shift[p] = cloud[p, OFFSET]
    for n, beam in enumerate(beams):
        rsrp_dbm, trust = np.float32(levels[n] / LEVELS_PER_DB), lookup.trust[lookup.cell_of_beam[beam]]
        error, precision = terms[MEAN, n], terms[PRECISION, n]
        for p in range(len(cloud)):
            error[p] = (rsrp_dbm - shift[p] - error[p]) * precision[p]
            pull[p] += trust * precision[p] * min(max(error[p], -clip), clip)
            information[p] += trust * precision[p] * precision[p]
    for p in range(len(cloud)):
        variance = prior / (np.float32(1) + prior * power * information[p])
        shift[p] = variance * power * pull[p]
        cloud[p, OFFSET] += shift[p]
        variances += variance
    return float(variances / len(cloud))


@step
def _add_cells(lookup: Lookup, table: Floats, report: Measured, work: _Workspace) -> float:
    """Add each cell's log-likelihood to the total, but no less than CELL_DOUBT allows. Returns that of "anywhere"."""
    (beams, levels), terms, total, shift, of_cell = report, work.terms, work.total, work.shift, work.scratch[0]
    anywhere, cell_anywhere = float(lookup.absence[-1]), 0.0
    of_cell[:] = 0
    for n, beam in enumerate(beams):
        cell, usual = lookup.cell_of_beam[beam], lookup.anywhere[beam]
        cell_anywhere += (
            _log_density(table, (levels[n] / LEVELS_PER_DB - usual[MEAN]) * usual[PRECISION]) + usual[CONSTANT]
        )
        error, precision, constant = terms[MEAN, n], terms[PRECISION, n], terms[CONSTANT, n]
        for p in range(len(total)):
            of_cell[p] += _log_density(table, error[p] - shift[p] * precision[p]) + constant[p]
        if n == len(beams) - 1 or lookup.cell_of_beam[beams[n + 1]] != cell:
            trust, least = lookup.trust[cell], np.float32(cell_anywhere - CELL_DOUBT)
            for p in range(len(total)):
                total[p] += trust * max(of_cell[p], least)
                of_cell[p] = 0
            anywhere, cell_anywhere = anywhere + trust * cell_anywhere, 0.0
    return anywhere


@inlined
def _log_density(table: Floats, z: float) -> float:
    place = np.int32(np.float32(z) * _BINS_PER_SPREAD + np.float32(DENSITY_BINS / 2))
    return table[np.uint64(min(max(place, 0), DENSITY_BINS - 1))]  # type: ignore[no-any-return, arg-type]
