"""A scanner stamps each beam with its own time. This gathers the beams of one sweep into one report."""

import numpy as np

from xapp.data.arrays import Floats, Records

# Carriers follow each other within an SSB period or two, and no phone reports faster than every 120 ms.
PAUSE_S = 0.05
LONGEST_SWEEP_S = 0.5
ROWS_AT_ONCE = 1_000_000


def stamp_sweeps(rows: Records) -> None:
    """Give rows that are sorted by UE and time the time at which their sweep began.

    A sweep ends at a pause, and before a beam that it already has comes again.
    """
    first = 0
    while first < len(rows):
        piece = rows[first : first + ROWS_AT_ONCE]
        time_s = _sweep_times_s(piece)
        # The last sweep may go on in the next piece.
        whole = (time_s != time_s[-1]) | (piece["ue"] != piece["ue"][-1])
        count = int(whole.sum()) if first + len(piece) < len(rows) and whole.any() else len(piece)
        piece["time_s"][:count] = time_s[:count]
        first += count


def _sweep_times_s(rows: Records) -> Floats:
    step_s = np.where(np.diff(rows["ue"], prepend=-1) != 0, np.inf, np.diff(rows["time_s"], prepend=0))
    stamp = np.cumsum(step_s > 0) - 1
    stamps_s, step_s = rows["time_s"][step_s > 0], step_s[step_s > 0]
    count, pauses = len(stamps_s), np.flatnonzero(step_s >= PAUSE_S - 1e-6)
    # For each stamp: where a sweep that began there would end.
    end = np.append(pauses, count)[np.searchsorted(pauses, np.arange(count), side="right")]
    clock_s = np.cumsum(np.minimum(step_s, LONGEST_SWEEP_S))
    end = np.minimum(end, np.searchsorted(clock_s, clock_s + LONGEST_SWEEP_S - 1e-6))
    order = np.argsort(rows["cell"].astype(np.int64) << 16 | rows["beam"] + 1, kind="stable")
    earlier, later = order[:-1], order[1:]
    again = (rows["cell"][earlier] == rows["cell"][later]) & (rows["beam"][earlier] == rows["beam"][later])
    again &= stamp[later] > stamp[earlier]
    np.minimum.at(end, stamp[earlier[again]], stamp[later[again]])
    ends, begins, at = np.minimum.accumulate(end[::-1])[::-1].tolist(), np.zeros(count, int), 0
    while at < count:
        begins[at], at = at, ends[at]
    return np.asarray(stamps_s[np.maximum.accumulate(begins)][stamp])
