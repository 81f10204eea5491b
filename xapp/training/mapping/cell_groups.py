"""Which cells each tile is to hold, and groups of neighbouring cells whose maps are drawn together.

A group's map is dense, but covers only the tiles near its cells. So the work follows the traffic, not the site's size.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from xapp.data.arrays import Floats, Ints
from xapp.data.reports import Reports
from xapp.data.site import Site
from xapp.engine.memory.links import Links, make_links
from xapp.engine.memory.tiles import Tiles, find_tiles, make_tiles, tile_at
from xapp.training.mapping.map_maker import MapMaker, Placement
from xapp.training.mapping.scales import Scales

EXTRA_REACH_TILES = 2  # A cell reaches this much further beyond its reports than the tiles do beyond all.
EVERYWHERE_SHARE = 0.5  # A cell that reaches this share of the tiles is held by all.
# A group is halved while its map has more than this many values, if the halves' maps have at most this share of them.
SMALL_GROUP_VALUES, WORTH_HALVING = 300_000, 0.85


def links_in_reach(site: Site, tiles: Tiles, reports: Reports, placement: Placement) -> Links:
    count, tile = len(tiles.ij), tile_at(tiles, placement.position_m)[reports.report_of_entry]
    heard = sparse.csr_array(
        (np.ones(len(tile), bool), (tile, site.cell_of_beam[reports.beam])), (count, len(site.cells))
    )
    around = find_tiles(tiles, (tiles.ij[:, None] + np.mgrid[-1:2, -1:2].reshape(2, -1).T).reshape(-1, 2))
    beside = sparse.csr_array((around >= 0, (np.arange(count).repeat(9), around.clip(min=0))), (count, count))
    for _ in range(placement.margin_tiles(tiles.grid_m) + EXTRA_REACH_TILES):
        heard = beside @ heard
    everywhere = sparse.csr_array(heard.sum(axis=0)[None] >= EVERYWHERE_SHARE * count)
    heard = sparse.csr_array(heard + sparse.csr_array(np.ones((count, 1), bool)) @ everywhere)
    heard.sort_indices()
    tile, cell = heard.nonzero()
    return make_links(site.first_beam, tile, cell, count)


@dataclass(frozen=True)
class CellGroup:
    """Some cells, and the tiles that hold any of them."""

    cells: Ints  # Rising.
    tiles: Ints  # Rising.
    links: Ints  # Those of the cells, site-wide ones too.

    @classmethod
    def of(cls, cells: Ints, links: Links, among: Ints) -> "CellGroup":
        own = among[np.isin(links.cell[among], cells)]
        return cls(np.sort(cells), np.unique(links.tile[own])[1:], own)

    def values(self, links: Links) -> int:
        return len(self.tiles) * int(links.beams[self.cells].sum())

    def maker(self, site: Site, tiles: Tiles, reports: Reports, placement: Placement) -> tuple[MapMaker, Ints]:
        """For a site of these cells alone, from all reports on their tiles. Also gives those reports' rows."""
        part = Site.model_validate(site.model_dump(exclude={"cells"}) | {"cells": [site.cells[n] for n in self.cells]})
        rows = np.flatnonzero(np.isin(tile_at(tiles, placement.position_m), self.tiles))
        scales = Scales(make_tiles(tiles.grid_m, tiles.ij[self.tiles]))
        return MapMaker(part, reports.take(rows).renumbered(site, part), placement.take(rows), scales), rows

    def copy_into(self, layer: Floats, links: Links, dense: Floats) -> None:
        """From a map of the group. Shapes: layer [entry], dense [the group's tile + 1, the group's beam]."""
        tile, beams = links.tile[self.links], links.beams[links.cell[self.links]]
        row = np.where(tile < 0, -1, np.searchsorted(self.tiles, tile))
        column = np.searchsorted(links.entries(self.cells), links.entries(links.cell[self.links]))
        layer[links.entries(self.links)] = dense[np.repeat(row, beams), column]


def cell_groups(tiles: Tiles, links: Links) -> list[CellGroup]:
    """Every cell that was heard is in one."""
    held = np.arange(len(links.beams), len(links.cell))
    sizes = np.bincount(links.cell[held], minlength=len(links.beams))
    middle = np.column_stack([np.bincount(links.cell[held], axis, len(sizes)) for axis in tiles.ij[links.tile[held]].T])
    middle = middle / sizes.clip(min=1)[:, None]

    def halved(group: CellGroup) -> list[CellGroup]:
        if len(group.cells) == 1 or group.values(links) <= SMALL_GROUP_VALUES:
            return [group]
        along = middle[group.cells, np.ptp(middle[group.cells], axis=0).argmax()]
        halves = [CellGroup.of(half, links, group.links) for half in np.array_split(group.cells[np.argsort(along)], 2)]
        if sum(half.values(links) for half in halves) > WORTH_HALVING * group.values(links):
            return [group]
        return [part for half in halves for part in halved(half)]

    return halved(CellGroup.of(np.flatnonzero(sizes), links, np.arange(len(links.cell))))
