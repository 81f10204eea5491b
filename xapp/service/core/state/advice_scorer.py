"""Scores the advice against holding, on a sample of the live traffic."""

import threading
import time

import numpy as np

from xapp.data.arrays import Ints
from xapp.engine.beams.live_score import LiveScore
from xapp.engine.tracks import Tracks
from xapp.service.metrics import Metrics

EVERY_S, UES_AT_ONCE = 0.5, 32  # So the cost does not grow with the load.


class AdviceScorer:
    def __init__(self, score: LiveScore, metrics: Metrics) -> None:
        self._score, self._metrics, self._advised_s, self._lock = score, metrics, 0.0, threading.Lock()

    def watch(self, tracks: Tracks, rows: Ints) -> None:
        """These tracks have just taken a report."""
        if not (self._score.possible and len(rows)):
            return
        with self._lock:
            if (judged := self._score.judge(tracks, rows)).choices:
                self._metrics.advice_judged.inc(judged.choices)
                self._metrics.advice_capacity.labels("advice").inc(judged.advised)
                self._metrics.advice_capacity.labels("holding").inc(judged.held)
            if time.monotonic() - self._advised_s > EVERY_S:
                self._advised_s = time.monotonic()
                self._score.advise(tracks, np.random.default_rng().permutation(rows)[:UES_AT_ONCE])
