"""Expected RSRP under `strongest`, where the mean of a beam when it was reported is far too high."""

from dataclasses import replace

import numpy as np

from xapp.data.arrays import Floats
from xapp.data.site import Cell, Site
from xapp.engine.patterns import complete, leakage
from xapp.training.mapping import MapMaker, Smoothness

# A cell that is left out is this far below the weakest one named, and further by this much for
# each factor of e by which it is rare around there. Shadowing of about 8 dB gives such values.
UNHEARD_BELOW_DB, PER_RARITY_DB = 3.0, 2.0
RAREST = 0.002
# How far reflections carry power from the direct path's beam, in beams.
ANGULAR_SPREAD = 1.0


def expected_rsrp_dbm(maker: MapMaker, smoothness: Smoothness) -> Floats:
    """Each cell's level, from how strong and how often it is heard, plus the shape of its beams. Shape: [tile + 1, beam]."""
    site, scales, weight = maker.site, maker.scales, maker.placement.weight.astype(np.float32)
    reports = replace(maker.reports, rsrp_dbm=maker.rsrp_dbm)

    def field(rows: np.ndarray, values: Floats, start: Floats | None = None) -> Floats:
        onto = maker.at_reports[rows].T
        sums, weights = onto @ (weight[rows, None] * values), (onto @ weight[rows])[:, None]
        start = sums.sum(axis=0) / weights.sum() if start is None else start
        return scales.fit(sums, weights, start, smoothness.shrink / 2, smoothness.level)

    cell_of_entry = site.cell_of_beam[reports.beam]
    opens = np.flatnonzero(np.diff(reports.report_of_entry * len(site.cells) + cell_of_entry, prepend=-1))
    weakest_dbm = np.full(len(reports), np.inf, np.float32)
    np.minimum.at(weakest_dbm, reports.report_of_entry[opens], np.maximum.reduceat(reports.rsrp_dbm, opens))
    everything = np.arange(len(reports))
    bar_dbm, visits = field(everything, weakest_dbm[:, None]), maker.at_reports.T @ weight

    layer = np.full((len(maker.tiles.ij), site.beam_count), site.floor_dbm, np.float32)
    for index, cell in enumerate(site.cells):
        heard, completed_dbm = complete(site, reports, index)
        if not len(heard):
            continue
        best_dbm = completed_dbm.max(axis=1, keepdims=True)
        share = field(everything, np.isin(everything, heard).astype(np.float32)[:, None]).clip(0, 1)
        hearings = maker.at_reports[heard].T @ weight[heard]
        rarity = -np.mean(
            [np.log(RAREST + scales.blur(hearings, level) / (scales.blur(visits, level) + 1e-6)) for level in (0, 2)],
            axis=0,
        )
        level_dbm = share * field(heard, best_dbm) + (1 - share) * (
            bar_dbm - UNHEARD_BELOW_DB - PER_RARITY_DB * rarity[:, None]
        )
        layer[:, site.beams_of(index)] = level_dbm + field(
            heard, completed_dbm - best_dbm, _direct_shape_db(site, cell, maker.tiles.centres_m)
        )
    return np.concatenate((layer, np.average(layer, axis=0, weights=visits)[None])).astype(np.float32)


def _direct_shape_db(site: Site, cell: Cell, position_m: Floats) -> Floats | None:
    """The beams against the best one if power left the cell about straight for each position. Shape: [tile, beam]."""
    cell_m = site.position_m(cell)
    if cell_m is None or cell.azimuth_deg is None or len(set(cell.beam_azimuths_deg or ())) < 2:
        return None
    beams_deg = np.array(cell.beam_azimuths_deg)
    angles_deg = np.unique(beams_deg)
    towards_deg = (np.degrees(np.arctan2(*(position_m - cell_m).T)) - cell.azimuth_deg + 180) % 360 - 180
    apart = np.interp(towards_deg, angles_deg, np.arange(len(angles_deg)))[:, None] - np.searchsorted(
        angles_deg, beams_deg
    )
    power = np.exp(-0.5 * (apart / ANGULAR_SPREAD) ** 2) @ leakage(cell)
    return np.asarray(10 * np.log10(power / power.max(axis=1, keepdims=True)))
