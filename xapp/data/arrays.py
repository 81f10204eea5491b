"""Array types, and the indexing that ragged rows need."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Records = NDArray[np.void]


def starts_of(counts: Ints) -> Ints:
    """Where each row begins, and last where the final one ends. Shapes: [row] -> [row + 1]."""
    return np.concatenate(([0], np.cumsum(counts))).astype(np.int64)


def ranges(first: Ints, counts: Ints) -> Ints:
    """`first[i], first[i] + 1, ...` for `counts[i]` numbers, for each row in turn."""
    starts = starts_of(counts)
    return np.repeat(first - starts[:-1], counts) + np.arange(starts[-1])


def rank_in_group(group: Ints) -> Ints:
    """How many earlier items have the same group as each item."""
    order = np.argsort(group, kind="stable")
    rank = np.empty(len(group), np.int64)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank
