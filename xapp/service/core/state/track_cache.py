"""The tracks that this replica handled last, ready to use for as long as Redis has the same version.

Moving a track from Redis and unpacking it would otherwise cost about as much as tracking does.
"""

import time
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xapp.data.arrays import Bools, Ints
from xapp.engine.tracks import TrackFormat, Tracks
from xapp.service.core.state.track_codec import TrackCodec
from xapp.store.ues import UeStore

# Memory is taken only as rows come into use, and those of idle UEs are used again first.
MOST_BYTES = 256 * 2**20
IDLE_S, IDLE_BATCHES = 60.0, 32  # More batches than can be at work, in case one of those has stalled.
# Once Redis has had this replica's own version so many times running, it is no longer asked first, and only
# the commit checks. A UE whose reports hop between replicas seldom gets there, and so is seldom tracked twice.
STREAK = 4


@dataclass(frozen=True)
class Taken:
    rows: Ints
    tokens: list[bytes]  # The versions in Redis; empty for new UEs.
    assumed: Bools  # Where Redis was not asked, and may have another version.
    count: Ints

    def moved_one_step(self, tracks: Tracks, reports: Ints) -> Bools:
        """Which tracks have changed no more than `pack_increments` covers, given how many reports each took."""
        return np.asarray((reports == 1) & (tracks.count[self.rows] == self.count + 1))


class TrackCache:
    def __init__(self, track_format: TrackFormat, codec: TrackCodec, least_rows: int) -> None:
        self._codec, self._capacity = codec, max(least_rows, MOST_BYTES // track_format.size_bytes)
        self.tracks = track_format.blank(self._capacity)
        self._rows = OrderedDict[str, int]()  # The longest idle first.
        self._batches, self._claimed = 0, list[tuple[float, int]]()  # For each row, when and by which batch.
        self._streak = np.zeros(self._capacity, np.int64)
        self._tokens: list[bytes | None] = []  # None while a row may differ from every version in Redis.

    def claim(self, ues: Sequence[str]) -> None:
        """Give each UE of a batch a row. One thread claims at a time, while others work on their rows."""
        rows, self._batches = self._rows, self._batches + 1
        now = time.monotonic(), self._batches
        for ue in ues:
            if ue in rows:
                rows.move_to_end(ue)
                self._claimed[rows[ue]] = now
        for ue in ues:
            if ue not in rows:
                oldest = next(iter(rows.values()), None)
                if oldest is not None and (len(rows) == self._capacity or self._is_idle(oldest)):
                    rows.popitem(last=False)
                    rows[ue], self._claimed[oldest], self._tokens[oldest] = oldest, now, None
                else:
                    rows[ue] = len(self._tokens)
                    self._claimed.append(now)
                    self._tokens.append(None)

    def _is_idle(self, row: int) -> bool:
        claimed_s, batch = self._claimed[row]
        return time.monotonic() - claimed_s > IDLE_S and self._batches - batch > IDLE_BATCHES

    def rows_of(self, ues: Sequence[str]) -> Ints:
        """Of claimed UEs."""
        return np.fromiter(map(self._rows.__getitem__, ues), np.int64, len(ues))

    def take(self, ues: Sequence[str], store: UeStore, unchecked: Ints) -> Taken:
        """Bring claimed UEs up to date. Those at the places `unchecked` may get no commit, so are always read."""
        rows, held = self.rows_of(ues), list[bytes | None]()
        for row in rows.tolist():
            held.append(self._tokens[row])
            self._tokens[row] = None
        assumed = (self._streak[rows] >= STREAK) & np.array([token is not None for token in held])
        assumed[unchecked] = False
        tokens, asked = [token or b"" for token in held], np.flatnonzero(~assumed).tolist()
        stored = dict(zip(asked, store.read([ues[place] for place in asked]) if asked else (), strict=True))
        for place, each in stored.items():
            tokens[place] = each.token if each else b""
        self._streak[rows] += 1
        if stale := [place for place in asked if tokens[place] != held[place]]:
            # No other replica is known to want a UE that Redis does not have.
            self._streak[rows[stale]] = [0 if stored[place] else STREAK for place in stale]
            self._codec.unpack_into(self.tracks, rows[stale], [ues[n] for n in stale], [stored[n] for n in stale])
        # What was just read may have been written by another model, and can only be replaced whole.
        count = self.tracks.count[rows]
        count[stale] = -2
        return Taken(rows, tokens, assumed, count)

    def keep(self, ue: str, token: bytes) -> None:
        """The UE's row is what Redis holds under this version."""
        self._tokens[self._rows[ue]] = token
