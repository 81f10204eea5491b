"""Sends a site's traffic lap after lap, and checks the tracks in Redis against what was acknowledged."""

import itertools
import random
import threading
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from xapp.cli.replay import Replay
from xapp.client import Client, Report
from xapp.data.arrays import Floats
from xapp.engine import track_bytes
from xapp.engine.tracking.admission import TimeLimits
from xapp.engine.tracks import TrackFormat, window_of
from xapp.service.core.state.track_codec import SUMMARY
from xapp.store.connection import StoreUnavailableError, connect, follow_failover
from xapp.store.ues import LEFT_LIFETIME_S, UeStore

TICK_S, MOST_IN_MESSAGE = 0.1, 100
CHECK_EVERY_S = 5.0  # Of the traffic's own time, in which no UE fills its window.
WATCH_S = LEFT_LIFETIME_S - 5  # An id is checked for this long after its last report, while it must still be there.


class Acknowledged(NamedTuple):
    sent_s: float
    answered_s: float


class Loss(NamedTuple):
    report: Acknowledged
    missed_s: float


@dataclass
class Ledger:
    """One id's acknowledged reports, by their time."""

    inherited: int  # Reports of the ids before its handover.
    reports: dict[float, Acknowledged] = field(default_factory=dict)
    checked: int = 0  # How many of them have been compared with the track.
    _seen: int = 0
    _lost: set[float] = field(default_factory=set)

    def compare(self, window_s: Floats, count: int) -> tuple[list[Acknowledged], bool]:
        """The reports newly found missing from a track's window, and whether the track holds one twice."""
        oldest_s = window_s[0] if count > len(window_s) else -np.inf
        missing = {time_s for time_s in self.reports if time_s >= oldest_s} - set(window_s.tolist())
        self.checked += int((np.array(list(self.reports))[self._seen :] >= oldest_s).sum())
        news, self._seen, self._lost = missing - self._lost, len(self.reports), self._lost | missing
        is_doubled = count > self.inherited + len(self.reports) - len(missing) or (np.diff(window_s) <= 0).any()
        return [self.reports[time_s] for time_s in news], bool(is_doubled)


def share_of(replay: Replay, share: int, shares: int) -> Iterator[Report]:
    """Every so many of the connections, without end. No id is used twice, and handovers stay within a share."""
    names = itertools.count()
    for lap in itertools.count():
        replay.later_s, current = lap * (replay.duration_s + 1), dict[str, tuple[str, int, float]]()
        for number in range(len(replay)):
            report = replay.report(number)
            name, owner, last_s = current.get(report.ue, ("", 0, -np.inf))
            if report.previous_ue:
                report.previous_ue, owner, _ = current[report.previous_ue]
                name = f"{share}-{next(names)}"
            elif report.time_s - last_s > TimeLimits().gap_s:
                owner = next(names)
                name = f"{share}-{owner}"
            current[report.ue], report.ue = (name, owner, report.time_s), name
            if owner % shares == share:
                yield report


class Sender:
    def __init__(self, targets: list[str], redis_url: str, track_format: TrackFormat) -> None:
        self._targets, self._redis, self._format = targets, connect(redis_url), track_format
        self._store = UeStore(self._redis, "beammap", WATCH_S)
        self._ledgers: dict[str, Ledger] = {}
        self._totals: dict[str, int] = {}  # For each id, the reports of its connection so far.
        self.counts, self.losses, self.doubled = Counter[str](), list[Loss](), set[str]()

    def run(self, reports: Iterator[Report], speed: float, rng: random.Random, stopping: threading.Event) -> None:
        """It changes replica every few seconds, so that tracks move between them."""
        report, began_s = next(reports), time.monotonic()
        first_s = checked_s = report.time_s
        while not stopping.is_set():
            with Client(",".join(rng.sample(self._targets, 2)), patience_s=300) as client:
                for _ in range(rng.randint(10, 60)):
                    due_s, group = first_s + speed * (time.monotonic() - began_s), list[Report]()
                    while report.time_s <= due_s and len(group) < MOST_IN_MESSAGE:
                        group.append(report)
                        report = next(reports)
                    if group:
                        self._send(client, group)
                    if report.time_s - checked_s > CHECK_EVERY_S:
                        checked_s = report.time_s
                        self._check()
                    time.sleep(TICK_S * (len(group) < MOST_IN_MESSAGE))
        self._check()

    def _send(self, client: Client, group: list[Report]) -> None:
        sent_s, answer = time.monotonic(), client.send(group)
        self.counts.update({"acknowledged": len(group), **{f"answered {why}": n for why, n in answer.refused.items()}})
        for report in group:
            total = self._totals.get(report.ue) or self._totals.get(report.previous_ue, 0)
            ledger = self._ledgers.setdefault(report.ue, Ledger(total))
            ledger.reports[report.time_s], self._totals[report.ue] = Acknowledged(sent_s, time.monotonic()), total + 1

    def _check(self) -> None:
        ues = list(self._ledgers)
        while True:
            try:
                follow_failover(self._redis)  # The old master would go on answering, with tracks that stand still.
                stored = self._store.read(ues) if ues else []
                break
            except StoreUnavailableError:
                time.sleep(TICK_S)
        now_s, tracks, rows = time.monotonic(), self._format.new(ues), np.flatnonzero([*map(bool, stored)])
        if len(rows):
            track_bytes.unpack(tracks, rows, [each.content[SUMMARY.itemsize :] for each in stored if each])
        for row, ue in enumerate(ues):
            if now_s - next(reversed(self._ledgers[ue].reports.values())).answered_s > WATCH_S:
                del self._ledgers[ue]
            else:
                ledger, window_s = self._ledgers[ue], window_of(tracks, np.array([row])).time_s
                checked = ledger.checked
                missing, is_doubled = ledger.compare(window_s, int(tracks.count[row]))
                self.losses += (Loss(report, now_s) for report in missing)
                self.counts["checked"] += ledger.checked - checked
                if is_doubled:
                    self.doubled.add(ue)
