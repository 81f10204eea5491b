"""Keeps this replica's memory in step with the one that all replicas share."""

import logging
import os
import threading
import time
import zipfile
from collections import deque
from contextlib import suppress

from xapp.engine.memory.evidence import Evidence
from xapp.engine.memory.learning import Learner
from xapp.engine.memory.memory import Memory
from xapp.service.core.errors import NotFoundError
from xapp.service.metrics import Metrics
from xapp.service.settings import Settings
from xapp.store.connection import StoreFullError
from xapp.store.memory_log import MemoryLog, Position
from xapp.store.saved_memories import LATEST, SavedMemories

log = logging.getLogger(__name__)

TRAINED = "trained"
MOST_WAITING_BATCHES = 2000  # Kept while Redis is away; older evidence is dropped.
# Every replica applies all evidence. So together they send at most this many reports a second, and may save up for
# this many seconds: then a replica's work does not grow with their number.
LEARNED_PER_S, SAVING_UP_S = 2000, 10


class SharedMemory:
    def __init__(
        self, memory: Memory, redis_log: MemoryLog, saved: SavedMemories, settings: Settings, metrics: Metrics
    ) -> None:
        self._memory, self._log, self._settings, self._metrics, self.saved = memory, redis_log, settings, metrics, saved
        self._syncing = threading.RLock()
        self._trained, self._learner = memory.to_bytes(), Learner(memory)
        self._waiting: deque[Evidence] = deque(maxlen=MOST_WAITING_BATCHES)
        self._unsent: tuple[str, Evidence] | None = None
        self._position, self._grown, self._saved_s = Position(), False, time.monotonic()
        self._allowance, self._allowed_s, self._senders = float(LEARNED_PER_S * SAVING_UP_S), time.monotonic(), 1
        self.frozen = saved.frozen
        if latest := self._saved(LATEST):
            memory.become(latest)
        self._as_trained = latest is None  # Spares a new model a second copy of its memory.

    @property
    def learning(self) -> bool:
        return self._settings.learn and not self.frozen

    def add(self, evidence: Evidence) -> None:
        if len(evidence) or len(evidence.latent):
            self._waiting.append(evidence)

    def sync(self, closing: bool = False) -> None:
        """Send this replica's evidence, apply everyone's, and now and then compact the log."""
        with self._syncing:
            self._follow_freeze()
            with suppress(StoreFullError):  # The evidence waits, and all else goes on.
                self._send()
            while (news := self._log.news(self._position)) is None:
                log.info("Redis holds no memory for this model, so it gets this replica's")
                if not self._as_trained:
                    self._log.compact(self._memory.to_bytes(), Position())
                elif published := self._log.compact(self._trained, Position()):
                    self._position = published  # Reading it back would hold Redis up, and change nothing.
            if news.snapshot and not (self._as_trained and news.snapshot == self._trained):
                self._memory.become(Memory.from_bytes(self._memory.site, news.snapshot))
                self._grown, self._saved_s = False, time.monotonic()
            for content in news.evidence:
                self._learner.learn(Evidence.from_bytes(content))
            self._senders = max(len(news.evidence), self._senders - 1, 1)  # Each sends once between two syncs.
            self._position, self._as_trained = news.position, False
            self._grown |= bool(news.evidence)
            if self._grown and (closing or time.monotonic() - self._saved_s > self._settings.save_every_s):
                content = self._memory.to_bytes()
                self._save(content)
                self._log.compact(content, self._position)
            elif news.snapshot and (news.snapshot != self._trained or self.saved.hourly()):
                self._save(news.snapshot)

    def freeze(self, frozen: bool) -> None:
        with self._syncing:
            self._log.freeze(frozen)
            self.sync()

    def roll_back(self, name: str) -> None:
        earlier = self._trained if name == TRAINED else (saved := self._saved(name)) and saved.to_bytes()
        if not earlier:
            raise NotFoundError(
                f"No saved memory has that name. There are: {', '.join([TRAINED, *self.saved.hourly()])}."
            )
        with self._syncing:
            self._waiting.clear()
            self._unsent = None
            self._log.replace(earlier)
            self.sync()

    def copy(self) -> Memory:
        """The memory with everything learned so far."""
        with self._syncing:
            self.sync()
            return Memory.from_bytes(self._memory.site, self._memory.to_bytes())

    def save_locally(self) -> None:
        """For when Redis cannot take what has been learned."""
        if self._grown:
            self._save(self._memory.to_bytes())

    def _follow_freeze(self) -> None:
        frozen = self._log.frozen(if_unknown=self.frozen)
        if frozen != self.frozen or (frozen and self._position == Position()):
            try:
                self.saved.save_frozen(frozen)
            except OSError as error:
                log.error("The freeze could not be saved to the state folder: %s", error)
        self.frozen = frozen

    def _send(self) -> None:
        if self._unsent is None and self._waiting:
            parts = [self._waiting.popleft() for _ in range(len(self._waiting))]
            self._unsent = (os.urandom(8).hex(), self._within_allowance(Evidence.join(parts)))
        if self._unsent and self._log.append(self._unsent[0], self._unsent[1].to_bytes()):
            self._metrics.learned.inc(len(self._unsent[1]))
            self._unsent = None

    def _within_allowance(self, evidence: Evidence) -> Evidence:
        now_s, per_s = time.monotonic(), LEARNED_PER_S / self._senders
        self._allowance = min(self._allowance + per_s * (now_s - self._allowed_s), per_s * SAVING_UP_S)
        evidence = evidence.sample(int(self._allowance))
        self._allowance, self._allowed_s = self._allowance - len(evidence), now_s
        return evidence

    def _save(self, content: bytes) -> None:
        try:
            self.saved.save(content)
        except OSError as error:
            log.error("The memory could not be saved to the state folder: %s", error)

    def _saved(self, name: str) -> Memory | None:
        content = self.saved.load(name)
        try:
            return Memory.from_bytes(self._memory.site, content) if content else None
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            log.error("The saved memory '%s' is damaged and is not used: %s", name, error)
            return None
