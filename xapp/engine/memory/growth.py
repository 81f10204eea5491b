"""How new ground, and cells that are heard somewhere for the first time, join the memory."""

import numpy as np
from scipy.spatial import KDTree

from xapp.data.arrays import Floats, Ints
from xapp.engine.memory.memory import Memory
from xapp.engine.memory.patterns import Hearings
from xapp.engine.memory.tiles import distinct, find_tiles, nearest_ij, tile_at, with_margin

# A new link's rate starts at nothing, as if on at most this many visits. So a cell that has come to stay soon counts.
UNHEARD_VISITS = 8.0


def grow_tiles(memory: Memory, position_m: Floats) -> None:
    """Give each position a tile with a ring of others around it. A new tile starts out as the nearest old one."""
    tiles = memory.tiles
    ring = with_margin(nearest_ij(position_m, tiles.grid_m), 1)
    if len(fresh := ring[find_tiles(tiles, ring) < 0]):
        on_map = tile_at(tiles, position_m)
        near = np.unique(on_map) if on_map.min() >= 0 else np.arange(len(tiles.ij))
        memory.add_tiles(fresh, near[KDTree(tiles.ij[near], balanced_tree=False).query(fresh)[1]])


def grow_links(memory: Memory, corners: Ints, hearings: Hearings) -> Ints:
    """Each hearing's links on the tiles around it. One that is lacking starts out as the hearing itself.

    Shapes: corners [hearing, 4] -> [hearing, 4].
    """
    links = memory.links.find(corners, hearings.cell[:, None])
    hearing, corner = np.nonzero(links < len(memory.site.cells))
    if len(hearing):
        lacking, place = distinct(np.column_stack((corners[hearing, corner], hearings.cell[hearing])))
        fresh, layers = memory.add_links(*lacking.T), memory.layers
        entries, first = memory.links.padded_entries(fresh), hearing[np.unique(place, return_index=True)[1]]
        layers.mean_dbm[entries] = layers.expected_dbm[entries] = hearings.completed_dbm[first]
        layers.rate[entries] = 0
        layers.visits[fresh] = np.minimum(memory.lookup.visits[lacking[:, 0]], UNHEARD_VISITS)
        links[hearing, corner] = fresh[place]
    return links
