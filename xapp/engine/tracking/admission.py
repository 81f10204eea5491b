"""Putting reports into their tracks' windows: new, split, repeated, late, or after a handover or a change of model."""

from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from xapp.data.arrays import Bools, Floats, Ints
from xapp.data.reports import Aiding, Reports
from xapp.engine.runtime.kernels import kernel, step
from xapp.engine.tracks import LEVELS_PER_DB, SLOTS, Tracks, newest_slots

# A report that is this little ahead of the next to come was only quicker on its way.
LEAST_LEAP_S = 2.0
# The parts of a track that count cells and beams as its model's site does.
_NUMBERED = ("size", "beam", "level", "range_cell", "range_m")


class Outcome(IntEnum):
    """What became of a report."""

    NEXT = 0
    MERGED = 1
    DUPLICATE = 2
    LATE = 3
    EMPTY = 4


class TimeLimits(NamedTuple):
    """A track starts afresh after a gap of `gap_s`, or at a time over `restart_s` in its past."""

    gap_s: float = 30.0
    restart_s: float = 600.0


def carry_over(tracks: Tracks, rows: Ints, previous_rows: Ints, time_s: Floats, limits: TimeLimits) -> Ints:
    """Let tracks go on from those of the ids before a handover. Returns the places of those that did.

    A track that is as new as the previous id's has done so already, and stays as it is.
    """
    own_s, previous_s = (
        np.where(tracks.count[each] > 0, tracks.time_s[each, newest_slots(tracks, each)], -np.inf)
        for each in (rows, previous_rows)
    )
    carried = np.flatnonzero((own_s < previous_s) & (previous_s < time_s) & (time_s <= previous_s + limits.gap_s))
    for values in tracks:
        values[rows[carried]] = values[previous_rows[carried]]
    return carried


def inherit(tracks: Tracks, rows: Ints, theirs: Tracks, windows: Reports) -> Bools:
    """Let new tracks go on from another model's, with no search. Returns which did: those that keep all their reports.

    `windows` are the reports of `theirs` in this model's numbering, and their `ue` is a place in `rows`.
    """
    whole: Bools = np.bincount(windows.ue[windows.sizes == 0], minlength=len(rows)) == 0
    own = rows[whole]
    admit(tracks, replace(windows, ue=rows[windows.ue]), np.flatnonzero(whole[windows.ue]), TimeLimits(np.inf, np.inf))
    slots = (np.arange(SLOTS) - (theirs.count[whole] - tracks.count[own])[:, None]) % SLOTS
    for name, values, their_values in zip(Tracks._fields, tracks, theirs, strict=True):
        values[own] = values[own[:, None], slots] if name in _NUMBERED else their_values[whole]
    return whole


def admit(tracks: Tracks, reports: Reports, batch: Ints, limits: TimeLimits) -> Ints:
    """Put reports into their windows and say what became of each.

    `batch` picks the reports, and a report's `ue` is the row of its track.
    """
    columns = (reports.ue, reports.time_s, reports.start, reports.beam, reports.rsrp_dbm)
    return _admit(tracks, batch, *columns, reports.aiding, limits)


@kernel
def _admit(
    tracks: Tracks,
    batch: Ints,
    ue: Ints,
    time_s: Floats,
    start: Ints,
    beam: Ints,
    rsrp_dbm: Floats,
    aiding: Aiding,
    limits: TimeLimits,
) -> Ints:
    outcomes = np.full(len(batch), Outcome.EMPTY.value)
    for place, report in enumerate(batch):
        row, now_s, first, end = ue[report], time_s[report], start[report], start[report + 1]
        if first == end:
            continue
        newest_s = tracks.time_s[row, (tracks.count[row] - 1) % SLOTS] if tracks.count[row] > 0 else now_s
        before_s, elapsed_s = tracks.time_s[row, (tracks.count[row] - 2) % SLOTS], now_s - newest_s
        if tracks.count[row] == 0 or elapsed_s < -limits.restart_s:
            _restart(tracks, row, now_s)
        elif elapsed_s > limits.gap_s:
            _restart(tracks, row, newest_s)
        elif _leapt(before_s, newest_s, now_s):
            _restart(tracks, row, min(before_s, now_s))
        if tracks.count[row] > 0 and elapsed_s < 0:
            repeated = _holds(tracks, row, now_s, beam[first:end])
            outcomes[place] = Outcome.DUPLICATE.value if repeated else Outcome.LATE.value
            continue
        is_next = tracks.count[row] == 0 or elapsed_s > 0
        if is_next:
            _open_slot(tracks, row, now_s)
        slot = (tracks.count[row] - 1) % SLOTS
        grown = _add_aiding(tracks, row, slot, aiding, report)
        beams, levels, size = tracks.beam[row, slot], tracks.level[row, slot], tracks.size[row, slot] + 0
        for entry in range(first, end):
            size, added = _insert(beams, levels, size, beam[entry], round(rsrp_dbm[entry] * LEVELS_PER_DB))
            grown |= added
        tracks.size[row, slot] = size
        outcomes[place] = Outcome.NEXT.value if is_next else Outcome.MERGED.value if grown else Outcome.DUPLICATE.value
    return outcomes


@step
def _restart(tracks: Tracks, row: int, before_s: float) -> None:
    """The slot before the first keeps the time of the UE's last report or, if it had none, that of its first."""
    tracks.count[row], tracks.time_s[row, SLOTS - 1] = 0, before_s


@step
def _leapt(before_s: float, newest_s: float, now_s: float) -> bool:
    """Whether the newest report alone came from the future: this one goes on from the one before, or there is none."""
    behind_s = newest_s - now_s
    return behind_s > LEAST_LEAP_S and (before_s == newest_s or 0 < 2 * (now_s - before_s) < behind_s)


@kernel
def _holds(tracks: Tracks, row: int, time_s: float, beams: Ints) -> bool:
    """Whether the window has a report of that time with all these beams, or with no room for them."""
    for slot in range(min(tracks.count[row], SLOTS)):
        if tracks.time_s[row, slot] == time_s:
            size, missing = tracks.size[row, slot], 0
            for beam in beams:
                missing += beam not in tracks.beam[row, slot, :size]
            return bool(missing == 0 or size == tracks.beam.shape[2])
    return False


@step
def _open_slot(tracks: Tracks, row: int, time_s: float) -> None:
    slot = tracks.count[row] % SLOTS
    tracks.count[row] += 1
    tracks.time_s[row, slot], tracks.size[row, slot] = time_s, 0
    tracks.range_cell[row, slot], tracks.cue_m[row, slot] = -1, np.nan


@step
def _add_aiding(tracks: Tracks, row: int, slot: int, aiding: Aiding, report: int) -> bool:
    """Add the ranges and the cue that the slot lacks. Returns whether there were any."""
    cells, added = tracks.range_cell[row, slot], False
    for given, cell in enumerate(aiding.range_cell[report]):
        for place in range(len(cells) if cell >= 0 else 0):
            if cells[place] < 0:
                cells[place], tracks.range_m[row, slot, place], added = cell, aiding.range_m[report, given], True
            if cells[place] == cell:
                break
    if np.isnan(tracks.cue_m[row, slot, 0]) and not np.isnan(aiding.cue_m[report, 0]):
        for column in range(3):
            tracks.cue_m[row, slot, column] = aiding.cue_m[report, column]
        added = True
    return added


@step
def _insert(beams: Ints, levels: Ints, size: int, beam: int, level: int) -> tuple[int, bool]:
    """Add a beam in order. A full report keeps its strongest beams, whatever order they came in."""
    weakest = 0
    for place in range(size):
        if beams[place] == beam:
            return size, False
        if levels[place] <= levels[weakest]:
            weakest = place
    if size == len(beams):
        if (level, -beam) <= (levels[weakest], -beams[weakest]):
            return size, False
        size -= 1
        for place in range(weakest, size):
            beams[place], levels[place] = beams[place + 1], levels[place + 1]
    place = size
    while place > 0 and beams[place - 1] > beam:
        beams[place], levels[place] = beams[place - 1], levels[place - 1]
        place -= 1
    beams[place], levels[place] = beam, level
    return size + 1, True
