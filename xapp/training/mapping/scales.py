"""Smooth fields over the tiles, built from coarse to fine.

Each scale smooths what the coarser ones left unexplained and is shrunk towards nothing where
evidence is thin, so a busy street gets detail and a quiet one borrows from its surroundings.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from xapp.data.arrays import Floats, Ints
from xapp.engine.memory.tiles import Tiles, distinct


class Scales:
    """Gaussian blurs over the tiles, each twice as wide as the one before."""

    def __init__(self, tiles: Tiles) -> None:
        self.tiles, self._widest = tiles, max(1, int(np.log2(np.ptp(tiles.ij, axis=0).max() + 1)) - 2)
        self._levels: dict[int, tuple[sparse.csr_array, sparse.csr_array]] = {}

    def blur(self, values: Floats, level: int) -> Floats:
        if (level := min(level, self._widest)) not in self._levels:
            self._levels[level] = _pool_and_blur(self.tiles.ij, level)
        pool, blur = self._levels[level]
        return np.asarray(blur @ (pool @ values))

    def fit(
        self,
        sums: Floats,
        weights: Floats,
        start: Floats,
        shrink: float,
        finest: int = 0,
        mix: "sparse.csr_array | None" = None,
    ) -> Floats:
        """A smooth field from weighted sums, starting at `start`. Columns lend each other evidence by `mix`.

        Shapes: sums [tile, n], weights [tile, n] or [tile, 1], mix [n, n] -> [tile, n].
        """
        field = np.broadcast_to(start, sums.shape).astype(np.float32)
        for level in range(self._widest, min(finest, self._widest) - 1, -1):
            support = self.blur(weights, level)
            if mix is not None:
                field += self.blur(sums - weights * field, level) @ mix / (support @ mix + shrink)
            own_shrink = shrink if mix is None else 8 * shrink
            field += self.blur(sums - weights * field, level) / (support + own_shrink)
        return field


def _pool_and_blur(ij: Ints, level: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Pooling tiles into blocks first keeps every blur sparse, however wide."""
    _, block_of_tile = distinct(ij // 2 ** max(level - 1, 0))
    pool = sparse.csr_array((np.ones(len(ij), np.float32), (block_of_tile, np.arange(len(ij)))))
    centres, width = (pool @ ij) / pool.sum(axis=1)[:, None], 0.7 * 2**level
    near = KDTree(ij).sparse_distance_matrix(KDTree(centres), 2.6 * width, output_type="ndarray")
    weights = np.exp(-0.5 * (near["v"] / width) ** 2).astype(np.float32)
    return pool, sparse.csr_array((weights, (near["i"], near["j"])), shape=(len(ij), len(centres)))
