"""How a UE's recent reports depart from the map, carried to all beams of a cell by Gaussian-process regression."""

import math
from typing import NamedTuple

import numpy as np

from xapp.data.arrays import Bools, Floats, Ints
from xapp.engine.memory.links import find_link
from xapp.engine.memory.lookup import MEAN, PRECISION, Lookup
from xapp.engine.memory.memory import Memory
from xapp.engine.memory.tiles import blend_at
from xapp.engine.runtime.kernels import kernel, step
from xapp.engine.tracking.estimates import Estimates
from xapp.engine.tracking.parameters import TrackerParameters
from xapp.engine.tracks import LEVELS_PER_DB, SLOTS, Tracks

RECENT_REPORTS = 10
MOST_PER_CELL = 16  # The regression is cubic in the recent beams of a cell that it uses.
# How long a beam's departure from the map lasts, and how long its fading does.
LASTING_S, FADING_S = 2.0, 0.08
NOISE_SHARE = 0.1  # Of a beam's variance around the map.
SHIFT, LEFT, RECENT, RECENCY = range(4)


class _Recent(NamedTuple):
    """The last reports of some UEs, newest first."""

    slot: Ints  # [ue, lag], -1 before the first
    age_s: Floats  # [ue, lag + 1]; the last stands for the moment that is asked about
    corners: Ints  # [ue, lag, 4], the tiles around where it was sent
    shares: Floats  # [ue, lag, 4]
    offset_db: Floats  # [ue]
    hidden: Bools  # [ue, entry], of the newest


def regress_departures(
    memory: Memory,
    parameters: TrackerParameters,
    tracks: Tracks,
    rows: Ints,
    ue: Ints,
    cell: Ints,
    at: Estimates,
    ahead_s: float,
    hidden: Bools | None,
) -> Floats:
    """Each beam's shift in spreads, the share of its variance that is left, and `Forecast.recent` and `recency`.

    The arguments are those of `forecast`. Shape: [4, link, most beams].
    """
    numbers = tracks.count[rows, None] - 1 - np.arange(RECENT_REPORTS)
    slots = rows[:, None], numbers.clip(min=0) % SLOTS
    age_s = np.column_stack((tracks.time_s[slots][:, :1] - tracks.time_s[slots], np.full(len(rows), -ahead_s)))
    corners, shares = blend_at(memory.tiles, tracks.motion[slots][..., :2].reshape(-1, 2))
    corners, shares = corners.reshape(*numbers.shape, 4), shares.reshape(*numbers.shape, 4)
    hidden = np.zeros((len(rows), tracks.beam.shape[2]), bool) if hidden is None else hidden
    recent = _Recent(np.where(numbers < 0, -1, slots[1]), age_s, corners, shares, at.offset_db, hidden)
    kinship = parameters.beam_kinship ** np.arange(memory.links.beams.max())
    return _regress(memory.lookup, tracks, rows, recent, ue, cell, kinship, parameters.lasting)


@kernel
def _regress(
    lookup: Lookup, tracks: Tracks, rows: Ints, recent: _Recent, ue: Ints, cell: Ints, kinship: Floats, lasting: float
) -> Floats:
    found = np.zeros((4, len(ue), len(kinship)), np.float32)
    found[LEFT] = 1
    seen, departures = np.empty((2, MOST_PER_CELL), np.int64), np.empty(MOST_PER_CELL)
    in_time, factor = np.empty((RECENT_REPORTS + 1, RECENT_REPORTS + 1)), np.empty((MOST_PER_CELL + 1, MOST_PER_CELL))
    for link in range(len(ue)):
        if link == 0 or ue[link] != ue[link - 1]:
            _correlate_in_time(recent.age_s[ue[link]], lasting, in_time)
        own = found[:, link, : lookup.links.beams[cell[link]]]
        count = _collect(lookup, tracks, rows[ue[link]], recent, ue[link], cell[link], seen, departures, own)
        if count:
            _predict(seen[0, :count], seen[1, :count], departures, in_time, kinship, factor, own)
    found[RECENT] /= found[RECENCY] + np.float32(0.5)
    found[RECENCY] /= found[RECENCY] + np.float32(1)
    return found


@step
def _correlate_in_time(age_s: Floats, lasting: float, in_time: Floats) -> None:
    for a in range(len(age_s)):
        for b in range(a + 1):
            apart_s = abs(age_s[a] - age_s[b])
            fading = (1 - lasting - NOISE_SHARE) * math.exp(-apart_s / FADING_S) if apart_s < 10 * FADING_S else 0.0
            in_time[a, b] = in_time[b, a] = lasting * math.exp(np.float32(-apart_s / LASTING_S)) + fading


@step
def _collect(
    lookup: Lookup,
    tracks: Tracks,
    row: int,
    recent: _Recent,
    ue: int,
    cell: int,
    seen: Ints,
    departures: Floats,
    own: Floats,
) -> int:
    """Write the beam and lag of a cell's newest values, and their departures in spreads. Returns how many there are."""
    links, count = lookup.links, 0
    for lag, slot in enumerate(recent.slot[ue]):
        firsts, freshness = (-1, -1, -1, -1), 0.0
        for entry in range(tracks.size[row, slot] if slot >= 0 else 0):
            beam = tracks.beam[row, slot, entry] - links.first[cell]
            if not 0 <= beam < links.beams[cell] or (lag == 0 and recent.hidden[ue, entry]):
                continue
            if firsts[0] < 0:
                firsts = _first_entries(lookup, recent.corners[ue, lag], cell)
                freshness = math.exp(-recent.age_s[ue, lag] / LASTING_S) if lag > 0 else 0.0
            mean_dbm = precision = 0.0
            for corner in range(4):
                mean_dbm += recent.shares[ue, lag, corner] * lookup.terms[firsts[corner] + beam, MEAN]
                precision += recent.shares[ue, lag, corner] * lookup.terms[firsts[corner] + beam, PRECISION]
            rsrp_dbm = tracks.level[row, slot, entry] / LEVELS_PER_DB - recent.offset_db[ue]
            departure = min(max((rsrp_dbm - mean_dbm) * precision, -4.0), 4.0)
            own[RECENT, beam] += freshness * departure
            own[RECENCY, beam] += freshness
            if count < MOST_PER_CELL:
                seen[0, count], seen[1, count], departures[count], count = beam, lag, departure, count + 1
    return count


@step
def _first_entries(lookup: Lookup, corners: Ints, cell: int) -> tuple[int, int, int, int]:
    links, first = lookup.links, lookup.links.first
    a, b = find_link(links, corners[0], cell), find_link(links, corners[1], cell)
    c, d = find_link(links, corners[2], cell), find_link(links, corners[3], cell)
    return int(first[a]), int(first[b]), int(first[c]), int(first[d])


@step
def _predict(
    beams: Ints, lags: Ints, departures: Floats, in_time: Floats, kinship: Floats, factor: Floats, own: Floats
) -> None:
    """By Cholesky's factor, whose diagonal is kept inverted. Its spare last row takes each beam in turn."""
    count = len(beams)
    for a in range(count):
        for b in range(a + 1):
            value = in_time[lags[a], lags[b]] * kinship[abs(beams[a] - beams[b])]
            for c in range(b):
                value -= factor[a, c] * factor[b, c]
            factor[a, b] = value * factor[b, b] if b < a else 1 / math.sqrt(value + NOISE_SHARE)
        for b in range(a):
            departures[a] -= factor[a, b] * departures[b]
        departures[a] *= factor[a, a]
    solved = factor[-1]
    for beam in range(own.shape[1]):
        for a in range(count):
            value = in_time[RECENT_REPORTS, lags[a]] * kinship[abs(beam - beams[a])]
            for b in range(a):
                value -= factor[a, b] * solved[b]
            solved[a] = value * factor[a, a]
            own[SHIFT, beam] += solved[a] * departures[a]
            own[LEFT, beam] -= solved[a] * solved[a]
