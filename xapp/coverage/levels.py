"""What reports say without any position: each cell's level, the best server, its rivals, and handovers."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from xapp.data.arrays import Bools, Floats, Ints, starts_of
from xapp.data.reports import Reports
from xapp.data.site import Site

# Cells overlap where this many on one carrier, the strongest included, lie within this much of each other.
OVERLAP_CELLS, OVERLAP_DB = 4, 6.0
HYSTERESIS_DB = 3.0  # A usual margin for event A3.
PING_PONG_S = 5.0  # A handover that undoes the one before within this time.
LONGEST_PAUSE_S = 30.0  # After a longer one, a UE on another cell has connected anew.


@dataclass(frozen=True)
class Levels:
    """The strongest beam of each cell in each report. A report's strongest cell comes first."""

    report: Ints  # [level]
    cell: Ints  # [level]
    beam: Ints  # [level], its number in the cell; -1 for an RSRP that names no beam
    rsrp_dbm: Floats  # [level]
    start: Ints  # [report + 1]

    @classmethod
    def of(cls, reports: Reports, site: Site) -> "Levels":
        cell = np.concatenate((site.cell_of_beam, np.arange(len(site.cells))))[reports.beam]
        order = np.lexsort((-reports.rsrp_dbm, reports.report_of_entry))
        first = np.unique((reports.report_of_entry * len(site.cells) + cell)[order], return_index=True)[1]
        entry = order[np.sort(first)]
        report, cell, index = reports.report_of_entry[entry], cell[entry], reports.beam[entry]
        beam = np.where(index < site.beam_count, index - site.first_beam[cell], -1)
        return cls(report, cell, beam, reports.rsrp_dbm[entry], starts_of(np.bincount(report, minlength=len(reports))))

    @property
    def best(self) -> Ints:
        """Each report's strongest level. Shape: [report]."""
        return self.start[:-1]

    def overlapping(self, site: Site) -> Bools:
        """The levels that make up an overlap. A cell whose carrier is not known may be on any. Shape: [level]."""
        arfcn, best = np.array([cell.arfcn for cell in site.cells], float)[self.cell], self.best[self.report]
        close = (self.rsrp_dbm >= self.rsrp_dbm[best] - OVERLAP_DB) & ~(np.abs(arfcn - arfcn[best]) > 0)
        return np.asarray(close & (np.bincount(self.report, close)[self.report] >= OVERLAP_CELLS))


@dataclass(frozen=True)
class CellChanges:
    """Handovers, each at the first report that came after it. Shapes: [handover]."""

    report: Ints
    source: Ints
    target: Ints
    ping_pong: Bools

    @classmethod
    def of(cls, reports: Reports, levels: Levels, handed_over: Ints | None) -> "CellChanges":
        """With no list of handovers, they are put where event A3 would have made them."""
        opens = reports.drive_starts(LONGEST_PAUSE_S if handed_over is None else np.inf)[:-1]
        serving = levels.cell[levels.best]
        if handed_over is None:
            handed_over = _by_hysteresis(levels, opens)
        else:
            # Timing advance is kept with the serving cell, so a lone range names it.
            ranged = reports.aiding.range_cell
            serving = np.where((ranged[:, 0] >= 0) & (ranged[:, 1] < 0), ranged[:, 0], serving)
        legs = np.union1d(opens, handed_over)
        source, target = serving[legs[np.searchsorted(legs, handed_over) - 1]], serving[handed_over]
        report, source, target = (each[source != target] for each in (handed_over, source, target))
        back = np.zeros(len(report), bool)
        soon = (np.diff(reports.ue[report]) == 0) & (np.diff(reports.time_s[report]) <= PING_PONG_S)
        back[1:] = soon & (target[1:] == source[:-1]) & (source[1:] == target[:-1])
        return cls(report, source, target, back)


def _by_hysteresis(levels: Levels, opens: Ints) -> Ints:
    """The reports at which the serving cell is not heard, or is well below the strongest."""
    cell, rsrp_dbm, start = levels.cell.tolist(), levels.rsrp_dbm.tolist(), levels.start.tolist()
    opening, serving, changes = set(opens.tolist()), -1, []
    for report, (first, end) in enumerate(pairwise(start)):
        if report in opening:
            serving = cell[first]
        elif cell[first] != serving and not any(
            cell[each] == serving and rsrp_dbm[each] >= rsrp_dbm[first] - HYSTERESIS_DB for each in range(first, end)
        ):
            serving = cell[first]
            changes.append(report)
    return np.array(changes, np.int64)
