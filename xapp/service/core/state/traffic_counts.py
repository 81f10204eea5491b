"""The reports that this replica has placed in the last hour, counted on squares for the live map."""

import threading
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from xapp.data.arrays import Ints, rank_in_group
from xapp.engine.engine import Engine
from xapp.engine.tracks import LEVELS_PER_DB, SLOTS, Tracks, newest_slots

PERIOD_S, PERIODS = 600.0, 6  # The oldest period is dropped whole.
TILES_A_SIDE = 5  # Of a square. A tile is finer than a position is sure.


class Square(NamedTuple):
    i: int  # Its centre is at i and j times its side, as a tile's is.
    j: int
    reports: int
    weak: int
    best_server: int  # The cell that was most often the strongest.


@dataclass
class _Period:
    began_s: float
    reports: Counter[tuple[int, int, int, bool]] = field(default_factory=Counter)  # By i, j, cell, and whether weak.
    # The keys of a square's first UEs: no more than it takes to tell that there are enough.
    ues: defaultdict[tuple[int, int], set[int]] = field(default_factory=lambda: defaultdict(set))


class TrafficCounts:
    def __init__(
        self, engine: Engine, weak_dbm: float, min_ues: int, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._clock = clock
        self.side_m, self.weak_dbm, self.min_ues = TILES_A_SIDE * engine.memory.tiles.grid_m, weak_dbm, min_ues
        self._cell_of_beam = engine.memory.lookup.cell_of_beam
        self._is_known = engine.model.parameters.is_known
        self._periods, self._lock = deque[_Period](), threading.Lock()

    def add(self, tracks: Tracks, rows: Ints) -> None:
        """`rows` names a track once for each report that has just opened in it.

        That report may still grow, so it is the one before that is counted. A track's key survives a handover.
        """
        back = 2 + rank_in_group(rows)
        usable = back <= np.minimum(tracks.count[rows], SLOTS)
        usable &= self._is_known(tracks.radius95_m[rows, newest_slots(tracks, rows)])
        rows, slots = rows[usable], (tracks.count[rows] - back)[usable] % SLOTS
        held = np.arange(tracks.level.shape[2]) < tracks.size[rows, slots, None]
        best = np.where(held, tracks.level[rows, slots], np.iinfo(np.int16).min).argmax(axis=1)
        cell = self._cell_of_beam[tracks.beam[rows, slots, best]].tolist()
        weak = (tracks.level[rows, slots, best] < self.weak_dbm * LEVELS_PER_DB).tolist()
        i, j = np.round(tracks.motion[rows, slots, :2] / self.side_m).astype(int).T.tolist()
        with self._lock:
            period = self._current()
            period.reports.update(zip(i, j, cell, weak, strict=True))
            for square, key in zip(zip(i, j, strict=True), tracks.key[rows].tolist(), strict=True):
                if len(seen := period.ues[square]) < self.min_ues:
                    seen.add(key)

    def squares(self) -> list[Square]:
        """Those that enough UEs have reported from."""
        with self._lock:
            # Only the current period still changes.
            current = self._current()
            copied = _Period(0, current.reports.copy(), current.ues.copy())
            periods = [*list(self._periods)[:-1], copied]
        served, weak = defaultdict[tuple[int, int], Counter[int]](Counter), Counter[tuple[int, int]]()
        for period in periods:
            for (i, j, cell, is_weak), count in period.reports.items():
                served[i, j][cell] += count
                weak[i, j] += count * is_weak
        return [
            Square(*at, cells.total(), weak[at], cells.most_common(1)[0][0])
            for at, cells in served.items()
            if len(set[int]().union(*(period.ues.get(at, ()) for period in periods))) >= self.min_ues
        ]

    def _current(self) -> _Period:
        now_s = self._clock()
        while self._periods and now_s - self._periods[0].began_s >= PERIODS * PERIOD_S:
            self._periods.popleft()
        if not self._periods or now_s - self._periods[-1].began_s >= PERIOD_S:
            self._periods.append(_Period(now_s))
        return self._periods[-1]
