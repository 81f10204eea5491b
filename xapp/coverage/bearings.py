"""A chunk's bearings, for checking the cell table. Their cost does not grow with the number of cells."""

import numpy as np

from xapp.coverage.reading import Chunk
from xapp.data.arrays import Floats, Ints
from xapp.data.reports import Reports
from xapp.data.site import Site
from xapp.engine.encoder.geometry import Masts
from xapp.training.localization.bearings import wrapped
from xapp.training.localization.cell_records import Observations

SPACING_S = 5.0  # Bearings closer in time than this mostly repeat each other's errors.
POOLED_S = 3.0  # Probed beams come a few at a time, so it takes a while to see the best.


def observe(site: Site, chunk: Chunk) -> Observations:
    masts, reports = Masts.of(site), chunk.reports
    slot_of_beam, slot_rad, slot_cell = _slots(site, masts)
    report_for = _standing_for(reports, site)[reports.report_of_entry]
    usable = (report_for >= 0) & (slot_of_beam[reports.beam] >= 0)
    key, place = np.unique((report_for * len(slot_rad) + slot_of_beam[reports.beam])[usable], return_inverse=True)
    amplitude = np.zeros(len(key))
    np.maximum.at(amplitude, place, 10 ** (reports.rsrp_dbm[usable] / 20))
    report, slot = np.divmod(key, len(slot_rad))
    # Each mast speaks through its strongest beam, which its two neighbours pull towards their own directions.
    order = np.argsort(-amplitude, kind="stable")
    best = order[np.unique((report * len(site.cells) + masts.mast[slot_cell[slot]])[order], return_index=True)[1]]
    left, right = (
        np.where(np.roll(key, -side)[best] == key[best] + side, np.roll(amplitude, -side)[best], 0) for side in (-1, 1)
    )
    pull, towards = np.maximum(left, right), slot[best] + np.where(right > left, 1, -1)
    angle_rad = slot_rad[slot[best]] + pull / (pull + amplitude[best]) * (slot_rad[towards] - slot_rad[slot[best]])
    return Observations.of(masts, reports, report[best], slot_cell[slot[best]], angle_rad, chunk.cued_m)


def _slots(site: Site, masts: Masts) -> tuple[Ints, Floats, Ints]:
    """Each cell's beam directions in order, with an unused slot between cells.

    Returns each beam's slot, or -1 if its direction is not known, and each slot's angle and cell.
    """
    slot_of_beam, angles_rad, cells = np.full(len(masts.cell_of_beam), -1), [0.0], [0]
    for index, cell in enumerate(site.cells):
        own_rad, place = np.unique(wrapped(np.radians(cell.beam_azimuths_deg or ())), return_inverse=True)
        if len(own_rad) > 1 and cell.azimuth_deg is not None and np.isfinite(masts.position_m[index, 0]):
            slot_of_beam[site.beams_of(index)] = len(angles_rad) + place
            angles_rad += [*own_rad, 0.0]
            cells += [index] * (len(own_rad) + 1)
    return slot_of_beam, np.array(angles_rad), np.array(cells)


def _standing_for(reports: Reports, site: Site) -> Ints:
    """For each report, the one whose bearings it adds to, or -1."""
    rows, same_ue = np.arange(len(reports)), np.diff(reports.ue, prepend=-1) == 0
    period = reports.time_s // (POOLED_S if site.reporting == "probed" else SPACING_S)
    opens = ~same_ue | (np.diff(period, prepend=np.nan) != 0)
    if site.reporting == "probed":
        return np.maximum.accumulate(np.where(opens, rows, 0))
    handed_over = same_ue & (np.diff(reports.aiding.range_cell[:, 0], prepend=-1) != 0)
    return np.where(opens | handed_over | np.roll(handed_over, -1), rows, -1)
