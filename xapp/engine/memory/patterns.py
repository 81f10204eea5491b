"""What a UE's strongest beams imply for the beams that it left out."""

import math
from typing import NamedTuple

import numpy as np

from xapp.data.arrays import Floats, Ints
from xapp.data.reports import Reports
from xapp.data.site import Site
from xapp.engine.runtime.kernels import kernel, step

# A beam that was left out is at least this far below the weakest one that was named.
LEAST_BELOW_NAMED_DB = 1.0
_NEPERS_PER_DB = math.log(10) / 10


class Patterns(NamedTuple):
    """The sidelobe envelope of a uniform array.

    A cell's beams stand in the order of their azimuths or, where the site gives none, of their numbers.
    """

    first_beam: Ints  # [cell + 1]
    place: Ints  # [beam], in that order
    leakage: Floats  # [beam]: at a cell's beam number `n`, the share of power that a beam `n` places away picks up

    @classmethod
    def of(cls, site: Site) -> "Patterns":
        orders = (cell.beam_azimuths_deg or range(cell.beams) for cell in site.cells)
        beams = np.diff(site.first_beam)[site.cell_of_beam]
        apart = np.arange(site.beam_count) - site.first_beam[site.cell_of_beam]
        envelope = 0.45 / np.maximum(beams * np.sin(np.pi * apart / beams), 1e-9) ** 2
        place = np.concatenate([np.argsort(np.argsort(order)) for order in orders])
        return cls(site.first_beam, place, np.where(apart == 0, 1, envelope))


class Hearings(NamedTuple):
    """One for each cell of each report. Beams are padded as in `Links.padded_entries`."""

    report: Ints  # [hearing]
    cell: Ints  # [hearing]
    of_entry: Ints  # [entry], its hearing
    completed_dbm: Floats  # [hearing, most beams], named or not

    @classmethod
    def of(cls, reports: Reports, site: Site, patterns: Patterns) -> "Hearings":
        """The reports hold no cell level, and their beams rise."""
        cell = site.cell_of_beam[reports.beam]
        opens = np.diff(reports.report_of_entry * len(site.cells) + cell, prepend=-1) != 0
        of_entry, cell = np.cumsum(opens) - 1, cell[opens]
        completed_dbm = np.full((len(cell), np.diff(site.first_beam).max()), np.nan, np.float32)
        completed_dbm[of_entry, reports.beam - site.first_beam[cell[of_entry]]] = reports.rsrp_dbm
        _complete_all(patterns, cell, completed_dbm)
        return cls(reports.report_of_entry[opens], cell, of_entry, completed_dbm)


@step
def complete(patterns: Patterns, cell: int, rsrp_dbm: Floats, scratch: Floats) -> None:
    """Fill in the beams of a cell that are NaN. Shapes: 2 x [most beams]."""
    first, weakest_dbm = patterns.first_beam[cell], np.inf
    beams = patterns.first_beam[cell + 1] - first
    scratch[:] = 0
    for named in range(beams):
        if not np.isnan(rsrp_dbm[named]):
            power, weakest_dbm = math.exp(_NEPERS_PER_DB * rsrp_dbm[named]), min(weakest_dbm, rsrp_dbm[named])
            for beam in range(beams):
                apart = abs(patterns.place[first + beam] - patterns.place[first + named])
                scratch[beam] += power * patterns.leakage[first + apart]
    for beam in range(beams):
        if np.isnan(rsrp_dbm[beam]):
            rsrp_dbm[beam] = min(math.log(scratch[beam]) / _NEPERS_PER_DB, weakest_dbm - LEAST_BELOW_NAMED_DB)
    rsrp_dbm[beams:] = rsrp_dbm[beams - 1]


@kernel
def _complete_all(patterns: Patterns, cell: Ints, rsrp_dbm: Floats) -> None:
    scratch = np.empty(rsrp_dbm.shape[1])
    for hearing in range(len(cell)):
        complete(patterns, cell[hearing], rsrp_dbm[hearing], scratch)
