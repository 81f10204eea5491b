"""From placed reports to memories: one of all drives, and one without each fold."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass

import numpy as np

from xapp.data.arrays import Bools, Floats, Ints
from xapp.data.site import Site
from xapp.engine.memory.headings import HEADINGS, heading_bins
from xapp.engine.memory.layers import Layers
from xapp.engine.memory.links import Links
from xapp.engine.memory.memory import Memory
from xapp.engine.memory.tiles import Tiles
from xapp.training.drives import Drives
from xapp.training.mapping.cell_groups import CellGroup, cell_groups, links_in_reach
from xapp.training.mapping.censored_beams import expected_rsrp_dbm, weakest_cell_dbm
from xapp.training.mapping.hill_climbing import climb
from xapp.training.mapping.map_maker import BeamMaps, MapMaker, Placement, Smoothness, interpolation
from xapp.training.mapping.scales import Scales

SMOOTHNESS_CHOICES = {
    "finest": (0, 1, 2, 3, 4, 5),
    "shrink": (0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0),
    "across_beams": (0.0, 0.7, 1.5, 3.0),
}
# Folds are added to a comparison until it rests on this many beams.
ENOUGH_ENTRIES = 100_000
TRIAL_VALUES = 800_000  # Tiles times beams of the maps on which smoothness is tried.
UNHEARD_SPREAD_DB = 15.0  # Of a cell that training never heard.
MOST_THREADS = 4  # Each holds the dense maps of one group.
ALL = -1  # In place of the fold that a memory is made without.


@dataclass(frozen=True)
class Memories:
    without: dict[int, Memory]  # By fold, and ALL.
    smoothness: Smoothness
    errors_db: Floats  # [entry of the reports], against the memory without its fold
    spread_db: Floats  # [entry of the reports], the memory's there


def make_memories(site: Site, tiles: Tiles, drives: Drives, placement: Placement) -> Memories:
    reports, links = drives.reports, links_in_reach(site, tiles, drives.reports, placement)
    groups, folds = cell_groups(tiles, links), [ALL, *np.unique(drives.fold).tolist()]
    smoothness = _best_smoothness(site, tiles, links, groups, drives, placement)
    layers = _layers_of_tiles(site, tiles, links, placement, {fold: drives.fold != fold for fold in folds})
    errors_db, spread_db = np.zeros((2, len(reports.beam)), np.float32)
    visits = {fold: float(placement.weight[drives.fold != fold].sum()) for fold in folds}

    def draw(group: CellGroup) -> None:
        maker, rows = group.maker(site, tiles, reports, placement)
        fold_of_report, entries = drives.fold[rows], reports.entries_of(rows)
        entries = entries[np.isin(site.cell_of_beam[reports.beam[entries]], group.cells)]
        means = {fold: maker.means(fold_of_report != fold, smoothness) for fold in folds}
        errors_db[entries] = _errors_db(maker, fold_of_report, {fold: means[fold][0] for fold in folds[1:]})
        for fold in folds:
            maps = maker.maps(fold_of_report != fold, smoothness, means[fold], errors_db[entries], visits[fold])
            for name, dense in zip(BeamMaps._fields, maps, strict=True):
                group.copy_into(getattr(layers[fold], name), links, dense)
            if fold == ALL:
                on_map_db = maker.at_entries(maps.spread_db)
                spread_db[entries] = np.where(on_map_db > 0, on_map_db, maps.spread_db[-1, maker.reports.beam])

    with ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_THREADS)) as pool:
        list(pool.map(draw, groups))
    without = {
        fold: Memory(site, tiles, links, each._replace(expected_dbm=each.mean_dbm)) for fold, each in layers.items()
    }
    return Memories(without, smoothness, errors_db, spread_db)


def expected_layer(memory: Memory, drives: Drives, placement: Placement, smoothness: Smoothness) -> Floats:
    """`Layers.expected_dbm` under `strongest`."""
    site, layer = memory.site, memory.layers.mean_dbm.copy()
    weakest_dbm = weakest_cell_dbm(site, drives.reports) - placement.offset_db
    for group in cell_groups(memory.tiles, memory.links):
        maker, rows = group.maker(site, memory.tiles, drives.reports, placement)
        group.copy_into(layer, memory.links, expected_rsrp_dbm(maker, smoothness, weakest_dbm[rows], len(site.cells)))
    return layer


def _layers_of_tiles(
    site: Site, tiles: Tiles, links: Links, placement: Placement, chosen: dict[int, Bools]
) -> dict[int, Layers]:
    """For each choice of reports: their visits and traffic, with every beam as if it had never been heard."""
    at_reports, doubt, layers = interpolation(tiles, placement.position_m), placement.error_m / tiles.grid_m, {}
    headings, scales = _heading_shares(placement.velocity_mps), Scales(tiles)
    for fold, rows in chosen.items():
        weight = (placement.weight * rows).astype(np.float32)
        traffic = at_reports.T @ (headings * weight[:, None])
        traffic += min(doubt, 1) ** 3 * scales.blur(traffic, round(np.log2(max(doubt / 0.7, 1))))
        traffic /= np.median((at_reports @ traffic.max(axis=1))[weight > 0])
        layers[fold] = Layers(
            *(np.full(links.entry_count, each, np.float32) for each in (site.floor_dbm, UNHEARD_SPREAD_DB, 0, 0)),
            expected_dbm=np.empty(0, np.float32),
            visits=np.append(at_reports.T @ weight, np.float32(0))[links.tile],
            traffic=np.pad(traffic, ((0, 1), (0, 0))),
            embedding=np.zeros((len(tiles.ij) + 1, 0), np.float32),
        )  # type: ignore[misc]
    return layers


def _errors_db(maker: MapMaker, fold_of_report: Ints, means_dbm: dict[int, Floats]) -> Floats:
    """Each beam's error against the map made without its fold; NaN in folds that have none."""
    fold_of_entry = fold_of_report[maker.reports.report_of_entry]
    errors_db = np.full(len(fold_of_entry), np.nan, np.float32)
    for fold, layer in means_dbm.items():
        mean_dbm, own = maker.at_entries(layer), fold_of_entry == fold
        errors_db[own] = np.where(mean_dbm < 0, maker.rsrp_dbm - mean_dbm, 0)[own]
    return errors_db


def _best_smoothness(
    site: Site, tiles: Tiles, links: Links, groups: list[CellGroup], drives: Drives, placement: Placement
) -> Smoothness:
    """It is tried on the busiest cells of the busiest group: as many as are quick to draw again and again."""
    heard = np.bincount(site.cell_of_beam[drives.reports.beam], minlength=len(site.cells))
    group = max(groups, key=lambda each: heard[each.cells].sum())
    order = group.cells[np.argsort(-heard[group.cells], kind="stable")]
    count = np.searchsorted(np.cumsum(links.beams[order]) * len(group.tiles), TRIAL_VALUES) + 1
    maker, rows = CellGroup.of(order[:count], links, group.links).maker(site, tiles, drives.reports, placement)
    fold_of_report = drives.fold[rows]
    fold_of_entry = fold_of_report[maker.reports.report_of_entry]
    folds = [fold for fold in np.unique(fold_of_entry).tolist() if (fold_of_entry < fold).sum() < ENOUGH_ENTRIES]

    def smoothness(choice: dict[str, float]) -> Smoothness:
        return Smoothness(choice["shrink"], int(choice["finest"]), choice["across_beams"])

    def error_db(choice: dict[str, float]) -> Floats:
        means_dbm = {fold: maker.means(fold_of_report != fold, smoothness(choice))[0] for fold in folds}
        return np.atleast_1d(np.nanmean(np.abs(_errors_db(maker, fold_of_report, means_dbm))))

    choices = SMOOTHNESS_CHOICES | ({"across_beams": (0.0,)} if maker.site.beam_count == len(maker.site.cells) else {})
    return smoothness(climb(asdict(Smoothness()), choices, error_db))


def _heading_shares(velocity_mps: Floats) -> Floats:
    """Each report's vote for the headings, spilling into the two next to its own."""
    bins = heading_bins(np.ascontiguousarray(velocity_mps, float))
    votes = np.eye(HEADINGS, dtype=np.float32)
    votes += 0.2 * (np.roll(votes, 1, axis=1) + np.roll(votes, -1, axis=1))
    return np.asarray(votes[bins])
