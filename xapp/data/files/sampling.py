"""A sample of a site's tables: whole stretches of connections, drawn at random, with their cues."""

import hashlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xapp.data.arrays import Bools, Floats, Ints

STRETCH_S = 300.0  # A connection is kept or dropped in stretches this long, so that one that never ends is sampled too.
CUED_SHARE = 0.5  # Of a sample's room, that stretches with a cue may claim ahead of the others.


class Shares(NamedTuple):
    """Each stretch draws a fixed lot from 0 to 1, and is in the sample if that is below the share for its kind."""

    cued: float = 1.0
    uncued: float = 1.0


class Sampler:
    def __init__(self, handovers: pa.Table, cues: pa.Table) -> None:
        """These may reach beyond the tables to be sampled, as their connections do."""
        self._previous = dict(zip(handovers["ue"].to_pylist(), handovers["previous_ue"].to_pylist(), strict=True))
        self._keys: dict[str, int] = {}
        self._cued = np.unique(self._lots(cues))

    def sample(self, tables: Mapping[str, pa.Table], shares: Shares) -> dict[str, pa.Table]:
        drawn = {name: self.draw(table) for name, table in tables.items()}
        return {name: tables[name].filter(lots < np.where(cued, *shares)) for name, (lots, cued) in drawn.items()}

    def shares_for(self, reports: pa.Table, most_rows: int, before: Shares) -> Shares:
        """Those that leave at most so many rows of the reports."""
        lots, cued = self.draw(reports)
        cued_rows = min(int(cued.sum()), max(int(CUED_SHARE * most_rows), most_rows - int((~cued).sum())))
        return Shares(
            float(np.append(np.sort(lots[cued]), before.cued)[cued_rows]),
            float(np.append(np.sort(lots[~cued]), before.uncued)[min(int((~cued).sum()), most_rows - cued_rows)]),
        )

    def draw(self, table: pa.Table) -> tuple[Floats, Bools]:
        """Each row's lot, and whether its stretch has a cue."""
        lots = self._lots(table)
        return lots, np.isin(lots, self._cued)

    def _lots(self, table: pa.Table) -> Floats:
        ues = table["ue"].combine_chunks().dictionary_encode()
        keys = np.array([self._key(ue) for ue in ues.dictionary.to_pylist()], np.uint64)[ues.indices.to_numpy()]
        # Each connection's stretches begin at times of its own, so that the sample has no edges.
        stretch = (table["time_s"].to_numpy() + keys % np.uint64(STRETCH_S)) // STRETCH_S
        return _uniform(keys + stretch.astype(np.int64).view(np.uint64))

    def _key(self, ue: str) -> int:
        """A hash of the id that the connection began with."""
        chain = dict[str, None]()
        while ue not in self._keys and ue in self._previous and ue not in chain:  # Ids that are used again can loop.
            chain[ue], ue = None, self._previous[ue]
        key = self._keys.get(ue) or int.from_bytes(hashlib.blake2b(ue.encode(), digest_size=8).digest())
        self._keys |= dict.fromkeys([*chain, ue], key)
        return key


def _uniform(keys: Ints) -> Floats:
    """A multiplicative hash by the golden ratio, which spreads successive keys evenly."""
    return np.asarray((keys * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(11)) / 2**53)
