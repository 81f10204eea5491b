"""What a UE's own reports say of each beam, averaged over four time scales."""

from typing import NamedTuple

import numpy as np

from xapp.data.arrays import Floats, Ints
from xapp.engine.memory.lookup import Lookup
from xapp.engine.runtime.kernels import kernel, step
from xapp.engine.tracks import LEVELS_PER_DB, SLOTS, Tracks

REPORTS_READ = 24
# Each time that a cell is heard, what came before keeps these shares of its weight.
KEPT_SHARES = np.array([0.001, 0.5, 0.8, 0.95], np.float32)
SCALES = len(KEPT_SHARES)
# Under `strongest`, a beam that was left out counts as this far below the weakest of its cell that was named.
LEFT_OUT_BELOW_DB = 4.0


class History(NamedTuple):
    """For the links of a forecast."""

    sums_dbm: Floats  # [link, scale, most beams], weighted
    weight: Floats  # [link, scale, most beams]
    named: Floats  # [link, scale, most beams], the part of that weight for which the beam itself was reported
    heard: Floats  # [link, scale], the share of the UE's reports that held the cell
    age_s: Floats  # [link], since the cell was last heard; infinite if it never was

    @classmethod
    def of(cls, lookup: Lookup, tracks: Tracks, rows: Ints, ue: Ints, cell: Ints, strongest: bool) -> "History":
        sums_dbm, weight, named = np.zeros((3, len(ue), SCALES, lookup.links.beams.max()), np.float32)
        history = cls(sums_dbm, weight, named, np.zeros((len(ue), SCALES), np.float32), np.full(len(ue), np.inf))
        start = np.searchsorted(ue, np.arange(len(rows) + 1))
        _fill(
            lookup.cell_of_beam, lookup.links.first, lookup.links.beams, tracks, rows, start, cell, strongest, history
        )
        return history


@kernel
def _fill(
    cell_of_beam: Ints,
    first_beam: Ints,
    beams: Ints,
    tracks: Tracks,
    rows: Ints,
    start: Ints,
    cell: Ints,
    strongest: bool,
    history: History,
) -> None:
    link_of, rsrp_dbm = np.full(len(beams), -1), np.empty(history.weight.shape[2], np.float32)
    fresh, of_report = np.ones((len(cell), SCALES), np.float32), np.empty(SCALES, np.float32)
    for ue, row in enumerate(rows):
        for link in range(start[ue], start[ue + 1]):
            link_of[cell[link]] = link
        count, of_report[:] = tracks.count[row], 1
        for lag in range(min(count, REPORTS_READ)):
            slot, entry = (count - 1 - lag) % SLOTS, 0
            age_s = tracks.time_s[row, (count - 1) % SLOTS] - tracks.time_s[row, slot]
            while entry < tracks.size[row, slot]:
                own, rsrp_dbm[:] = cell_of_beam[tracks.beam[row, slot, entry]], np.nan
                while entry < tracks.size[row, slot] and cell_of_beam[tracks.beam[row, slot, entry]] == own:
                    if tracks.beam[row, slot, entry] < first_beam[own] + beams[own]:  # Else it is a cell level.
                        rsrp_dbm[tracks.beam[row, slot, entry] - first_beam[own]] = (
                            tracks.level[row, slot, entry] / LEVELS_PER_DB
                        )
                    entry += 1
                if link_of[own] >= 0:
                    _add(
                        rsrp_dbm[: beams[own]], strongest, age_s, of_report, fresh[link_of[own]], link_of[own], history
                    )
            for scale in range(SCALES):
                of_report[scale] *= KEPT_SHARES[scale]
        for link in range(start[ue], start[ue + 1]):
            link_of[cell[link]] = -1
            for scale in range(SCALES):
                history.heard[link, scale] *= (1 - KEPT_SHARES[scale]) / (1 - of_report[scale])


@step
def _add(
    rsrp_dbm: Floats, strongest: bool, age_s: float, of_report: Floats, fresh: Floats, link: int, history: History
) -> None:
    """One hearing of a cell, with NaN for the beams that were not named. `fresh` is its weight, which then falls."""
    weakest_dbm = np.float32(np.inf)
    for value_dbm in rsrp_dbm:
        weakest_dbm = value_dbm if value_dbm < weakest_dbm else weakest_dbm
    if weakest_dbm == np.inf:
        return
    history.age_s[link] = min(history.age_s[link], age_s)
    for scale in range(SCALES):
        weight = fresh[scale]
        history.heard[link, scale] += of_report[scale]
        fresh[scale] *= KEPT_SHARES[scale]
        for beam in range(len(rsrp_dbm) if weight > 1e-3 else 0):
            if not np.isnan(rsrp_dbm[beam]):
                history.sums_dbm[link, scale, beam] += weight * rsrp_dbm[beam]
                history.weight[link, scale, beam] += weight
                history.named[link, scale, beam] += weight
            elif strongest:
                history.sums_dbm[link, scale, beam] += weight * (weakest_dbm - LEFT_OUT_BELOW_DB)
                history.weight[link, scale, beam] += weight
