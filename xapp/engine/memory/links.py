"""Which cells each tile holds. A link is one cell on one tile, and has an entry in the layers for each of its beams."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xapp.data.arrays import Ints, ranges, starts_of
from xapp.engine.runtime.kernels import inlined, kernel

SPARE_SHARE = 1 / 8  # Of an array that grows, so that it is seldom copied.


class Links(NamedTuple):
    """Links are only ever appended.

    The first ones, one for each cell, lie on tile -1 and describe the site as a whole. So the number of such a link
    is its cell's, and the numbers of its entries are those of its beams.
    """

    tile: Ints  # [link]
    cell: Ints  # [link]
    first: Ints  # [link], its first entry
    next: Ints  # [link], another link of the same tile, or -1
    head: Ints  # [tile + 1], where each tile's chain of links begins, or -1
    beams: Ints  # [cell], how many it has

    @property
    def entry_count(self) -> int:
        return int(self.first[-1] + self.beams[self.cell[-1]])

    def entries(self, links: Ints) -> Ints:
        """All their entries, one link after another."""
        return ranges(self.first[links], self.beams[self.cell[links]])

    def padded_entries(self, links: Ints) -> Ints:
        """A cell with fewer beams than others repeats its last. Shapes: [...] -> [..., most beams]."""
        last = self.beams[self.cell[links]][..., None] - 1
        return np.asarray(self.first[links][..., None] + np.minimum(np.arange(self.beams.max()), last))

    def find(self, tile: Ints, cell: Ints) -> Ints:
        """The link of each cell on each tile or, where the tile lacks it, the cell's site-wide link."""
        tile, cell = np.broadcast_arrays(tile, cell)
        return _find(self, tile.astype(np.int64).ravel(), cell.astype(np.int64).ravel()).reshape(tile.shape)

    def held_by(self, tiles: Ints) -> tuple[Ints, Ints]:
        """Every link of these tiles: the place of its tile among them, and its number."""
        return _held_by(self, tiles.astype(np.int64))

    def extended(self, tile: Ints, cell: Ints, tile_count: int) -> "Links":
        """With further links, on a map that now has `tile_count` tiles. Whoever holds this one sees no change."""
        first = starts_of(self.beams[cell])[:-1] + (self.entry_count if len(self.cell) else 0)
        head = np.full(tile_count + 1, -1, np.int32)
        head[: len(self.head) - 1], head[-1] = self.head[:-1], self.head[-1]
        more = {"tile": tile, "cell": cell, "first": first, "next": first}
        links = self._replace(head=head, **{name: appended(getattr(self, name), more[name]) for name in more})
        _chain(links, len(self.cell))
        return links


def make_links(first_beam: Ints, tile: Ints, cell: Ints, tile_count: int) -> Links:
    """The site-wide links, and then these."""
    beams, none = np.diff(first_beam).astype(np.int32), np.empty(0, np.int32)
    return Links(none, none, none, none, np.full(1, -1, np.int32), beams).extended(
        np.concatenate((np.full(len(beams), -1), tile)), np.concatenate((np.arange(len(beams)), cell)), tile_count
    )


def appended(values: NDArray[Any], more: NDArray[Any]) -> NDArray[Any]:
    """`values` and then `more`, in the spare room behind `values` if this function left any there."""
    count, room = len(values) + len(more), values.base
    if not (isinstance(room, _Room) and room.used == len(values) and len(room) >= count):
        room = _Room((count + int(SPARE_SHARE * len(values)), *values.shape[1:]), values.dtype)
        room[: len(values)] = values
    room[len(values) : count], room.used = more, count
    return np.ndarray((count, *values.shape[1:]), values.dtype, room)


class _Room(np.ndarray[Any, Any]):
    used: int


@inlined
def find_link(links: Links, tile: int, cell: int) -> int:
    """As `Links.find`."""
    link = links.head[tile] if tile >= 0 else -1
    while link >= 0 and links.cell[link] != cell:
        link = links.next[link]
    return link if link >= 0 else cell


@kernel
def _find(links: Links, tile: Ints, cell: Ints) -> Ints:
    found = np.empty(len(tile), np.int64)
    for n in range(len(tile)):
        found[n] = find_link(links, tile[n], cell[n])
    return found


@kernel
def _held_by(links: Links, tiles: Ints) -> tuple[Ints, Ints]:
    places, held = [], []
    for place, tile in enumerate(tiles):
        link = links.head[tile]
        while link >= 0:
            places.append(place)
            held.append(np.int64(link))
            link = links.next[link]
    return np.array(places), np.array(held)


@kernel
def _chain(links: Links, first: int) -> None:
    for link in range(len(links.tile) - 1, first - 1, -1):
        links.next[link], links.head[links.tile[link]] = links.head[links.tile[link]], link
