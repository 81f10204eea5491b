"""Expected RSRP under `strongest`, where the mean of a beam when it was reported is far too high."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from xapp.data.arrays import Floats, Ints
from xapp.data.reports import Reports
from xapp.data.site import Site
from xapp.engine.memory.patterns import Hearings, Patterns
from xapp.training.mapping.map_maker import MapMaker, Smoothness

# A cell that is left out is this far below the weakest one named, and further by this much for
# each factor of e by which it is rare around there. Shadowing of about 8 dB gives such values.
UNHEARD_BELOW_DB, PER_RARITY_DB = 3.0, 2.0
RAREST = 0.002
# Which beam is best depends on a place's bearing from the cell far more than on its distance, so
# a tile borrows from tiles this many times further away along the bearing than across it.
RADIAL_STRETCH = 8.0
NEIGHBOURS, MOST_NEIGHBOURS = 128, 10_000_000  # For one tile, and over all tiles and cells.
# The evidence at which a tile's own reports count as much as what it borrows.
BORROWED_WORTH = 0.1
# Rounds against single reports, which undo the blur, and the evidence at which each goes half the way.
SHARPENINGS, DETAIL_WORTH = 3, 1.0


def weakest_cell_dbm(site: Site, reports: Reports) -> Floats:
    """The best beam of the weakest cell that each report names."""
    opens = np.flatnonzero(
        np.diff(reports.report_of_entry * len(site.cells) + site.cell_of_beam[reports.beam], prepend=-1)
    )
    return np.minimum.reduceat(np.maximum.reduceat(reports.rsrp_dbm, opens), np.searchsorted(opens, reports.start[:-1]))


def expected_rsrp_dbm(maker: MapMaker, smoothness: Smoothness, weakest_dbm: Floats, cells: int) -> Floats:
    """Each cell's level, from how strong and how often it is heard, plus the shape of its beams.

    `cells` counts those of the whole site. Shapes: weakest_dbm [report], from `weakest_cell_dbm` -> [tile + 1, beam].
    """
    site, scales, weight = maker.site, maker.scales, maker.placement.weight.astype(np.float32)
    reports, everything = replace(maker.reports, rsrp_dbm=maker.rsrp_dbm), np.arange(len(maker.reports))

    def summed(rows: Ints, values: Floats) -> tuple[Floats, Floats]:
        onto = maker.at_reports[rows].T
        return onto @ (weight[rows, None] * values), (onto @ weight[rows])[:, None]

    def field(sums: Floats, weights: Floats) -> Floats:
        return scales.fit(sums, weights, sums.sum(axis=0) / weights.sum(), smoothness.shrink / 2, smoothness.level)

    weakest_sums, visits = summed(everything, weakest_dbm[:, None])
    all_heard = Hearings.of(reports, site, Patterns.of(site))
    bar_dbm = field(weakest_sums, visits)

    layer = np.full((len(maker.tiles.ij), site.beam_count), site.floor_dbm, np.float32)
    for index, cell in enumerate(site.cells):
        own = all_heard.cell == index
        heard, completed_dbm = all_heard.report[own], all_heard.completed_dbm[own, : cell.beams]
        if not len(heard):
            continue
        best_dbm = completed_dbm.max(axis=1, keepdims=True)
        shape_sums, hearings = summed(heard, completed_dbm - best_dbm)
        shares = [scales.blur(hearings, level) / (scales.blur(visits, level) + 1e-6) for level in (0, 2)]
        if cell.beams == 1:
            shape_db = np.zeros_like(hearings)
        elif (cell_m := site.position_m(cell)) is None:
            shape_db = field(shape_sums, hearings)
        else:
            # A tile that borrows is one where the cell is faint, so it learns most from others like it.
            faint = 1.05 - shares[0].clip(0, 1)
            borrowed_db = _along_bearings(maker, cell_m, faint * shape_sums, (faint * hearings)[:, 0], cells)
            shape_db = scales.blur(shape_sums, smoothness.level) + BORROWED_WORTH * borrowed_db
            shape_db /= scales.blur(hearings, smoothness.level) + BORROWED_WORTH
        for _ in range(SHARPENINGS if smoothness.finest == 0 else 0):
            missed_db = completed_dbm - best_dbm - maker.at_reports[heard] @ shape_db
            shape_db += summed(heard, missed_db)[0] / (hearings + DETAIL_WORTH)
        unheard_dbm = bar_dbm - UNHEARD_BELOW_DB + PER_RARITY_DB * np.log(RAREST + np.array(shares)).mean(axis=0)
        share = field(hearings, visits).clip(0, 1)
        layer[:, site.beams_of(index)] = share * field(*summed(heard, best_dbm)) + (1 - share) * unheard_dbm + shape_db
    return np.concatenate((layer, np.average(layer, axis=0, weights=visits[:, 0])[None])).astype(np.float32)


def _along_bearings(maker: MapMaker, cell_m: Floats, sums: Floats, weights: Floats, cells: int) -> Floats:
    """Each tile's mean of the tiles at about its bearing from a cell. Shapes: [tile, n], [tile] -> [tile, n]."""
    apart = (maker.tiles.centres_m - cell_m) / maker.tiles.grid_m
    distance = np.hypot(*apart.T)[:, None] + 1
    places = np.hstack((apart / distance, np.log(distance) / RADIAL_STRETCH))
    sources = np.flatnonzero(weights > 0.01 * min(weights.max(), 1))
    count = min(NEIGHBOURS, len(sources), max(16, MOST_NEIGHBOURS // (len(sums) * cells)))
    gaps, nearest = KDTree(places[sources]).query(places, range(1, count + 1), workers=-1)
    nearest = sources[nearest]
    # A busy tile is one place however many reports it has.
    shares = (1 + (gaps * distance) ** 2) ** -2 / (weights[nearest] + 1)
    lend = sparse.csr_array(
        (shares.ravel(), nearest.ravel(), nearest.shape[1] * np.arange(len(sums) + 1)), (len(sums),) * 2
    )
    return np.asarray(lend @ sums / (lend @ weights)[:, None])
