"""The channel memory: what is known of every beam of the cells that are heard on each tile."""

import copy

import numpy as np

from xapp.data.arrays import Bools, Floats, Ints
from xapp.data.site import Site
from xapp.engine.memory import snapshots
from xapp.engine.memory.drift import Drift
from xapp.engine.memory.layers import OF_ENTRIES, OF_TILES, Layers
from xapp.engine.memory.links import Links, appended
from xapp.engine.memory.lookup import MEAN, make_lookup, refresh_tiles
from xapp.engine.memory.patterns import Patterns
from xapp.engine.memory.tiles import Tiles, blend_at, make_tiles

# How much a changed cell still counts while it is relearned from the others.
RELEARNING_TRUST = 0.1


class Memory:
    """Tiles, their links and the layers on both, with the tracker's lookup kept in step."""

    def __init__(self, site: Site, tiles: Tiles, links: Links, layers: Layers, drift: Drift | None = None) -> None:
        self.site, self.layers, self.drift = site, layers, drift or Drift.none(len(site.cells))
        self.lookup = make_lookup(site, tiles, links, layers, self._trust(), self.drift.changes > 0)
        self.patterns = Patterns.of(site)
        # The cells that every tile holds, as on a testbed. They are in reach off the map too.
        self.everywhere = np.bincount(links.cell) > len(tiles.ij)

    @classmethod
    def from_bytes(cls, site: Site, content: bytes) -> "Memory":
        return cls(site, *snapshots.read(site, content))

    def to_bytes(self, compress: bool = False) -> bytes:
        return snapshots.write(self.site, self.tiles, self.links, self.layers, self.drift, compress)

    def become(self, other: "Memory") -> None:
        """Take on another memory's contents, in one step, for everyone who holds this one."""
        vars(self).update(vars(other))

    def view(self) -> "Memory":
        """For a reader in another thread: values go on changing in it, but its tiles and layers stay matched."""
        return copy.copy(self)

    @property
    def tiles(self) -> Tiles:
        return self.lookup.tiles

    @property
    def links(self) -> Links:
        return self.lookup.links

    def has_evidence(self, rows: Ints | slice) -> Bools:
        return np.asarray(self.lookup.visits[rows] >= 1)

    def footprint(self, cell: int | None = None) -> Ints:
        """The links of one cell, or of all, on tiles that have evidence."""
        links = self.links
        return np.flatnonzero(self.has_evidence(links.tile) & ((links.cell == cell) | (cell is None)))

    def best_servers(self) -> Ints:
        """On each tile that has evidence, the link with the strongest beam."""
        held = self.footprint()
        held = held[np.lexsort((-self.lookup.level_terms[held, MEAN], self.links.tile[held]))]
        return np.asarray(held[np.diff(self.links.tile[held], prepend=-1) != 0])

    def at(self, layer: Floats, position_m: Floats) -> Floats:
        """A layer between tile centres, NaN for cells out of reach. Shapes: [entry], [point, 2] -> [point, beam]."""
        corners, shares = blend_at(self.tiles, position_m)
        links, beams = self.links, self.site.beam_count
        corner, link = links.held_by(corners.ravel())
        held = (links.tile[link] >= 0) | self.everywhere[links.cell[link]]
        corner, link = np.repeat(corner[held], links.beams[links.cell[link[held]]]), link[held]
        place, weight = corner // 4 * beams + links.entries(links.cell[link]), shares.ravel()[corner] + 1e-9
        sums, weights = (
            np.bincount(place, weight * each, len(shares) * beams) for each in (layer[links.entries(link)], 1)
        )
        return (sums / np.where(weights > 0, weights, np.nan)).reshape(-1, beams).astype(np.float32)

    def refresh(self, tiles: Ints) -> None:
        """Bring the lookup up to date with the layers on these tiles, and with the drift verdicts."""
        if (self._trust() != self.lookup.trust).any():
            self.lookup.trust[:], self.lookup.changed[:] = self._trust(), self.drift.changes > 0
            tiles = np.arange(-1, len(self.tiles.ij))
        refresh_tiles(self.lookup, self.layers, tiles.astype(np.int64), self.site.reporting == "strongest")

    def add_tiles(self, ij: Ints, like: Ints) -> None:
        """Add tiles that start out as the rows `like`, with no evidence of their own."""
        count, lookup, grown = len(self.tiles.ij), self.lookup, self.view()
        order = np.concatenate((np.arange(count), like, [count]))
        grown.layers = self.layers._replace(**{name: getattr(self.layers, name)[order] for name in OF_TILES})
        grown.layers.traffic[count:-1] = 0
        grown.lookup = lookup._replace(
            tiles=make_tiles(self.tiles.grid_m, np.concatenate((self.tiles.ij, ij))),
            **{name: getattr(lookup, name)[order] for name in ("absence", "passable", "visits")},
        )
        place, link = self.links.held_by(like)
        grown.add_links(count + place, link)
        grown.refresh(np.arange(count, count + len(ij)))
        self.become(grown)

    def add_links(self, tile: Ints, like: Ints) -> Ints:
        """Add links that start out as the links `like`, with no evidence of their own. Returns their numbers."""
        links, lookup, grown = self.links, self.lookup, self.view()
        entries = links.entries(like)
        more = {name: getattr(self.layers, name)[entries] for name in OF_ENTRIES}
        more |= {"weight": np.zeros(len(entries)), "visits": np.zeros(len(like))}
        grown.layers = self.layers._replace(**{name: appended(getattr(self.layers, name), more[name]) for name in more})
        grown.lookup = lookup._replace(
            links=links.extended(tile, links.cell[like], len(self.tiles.ij)),
            terms=appended(lookup.terms, lookup.terms[entries]),
            level_terms=appended(lookup.level_terms, lookup.level_terms[like]),
        )
        self.become(grown)
        return len(links.cell) + np.arange(len(like))

    def _trust(self) -> Floats:
        return np.where(self.drift.relearning, RELEARNING_TRUST, 1).astype(np.float32)
