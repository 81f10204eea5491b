"""A bounded queue in front of one worker thread, which takes the messages that wait as one batch."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future

from xapp.service.core.ingest.fair_queue import FairQueue
from xapp.service.core.ingest.messages import BATCH_REPORTS, PIECE_REPORTS, Message
from xapp.service.core.ingest.submissions import OVERLOAD, UNAVAILABLE, Receipt, Submission
from xapp.service.metrics import Metrics
from xapp.service.settings import Settings
from xapp.store.connection import StoreUnavailableError
from xapp.store.health import RedisHealth

log = logging.getLogger(__name__)

# A batch takes as many pieces of a large message as keep it this short. It takes none while ordinary messages have
# waited longer than this, but still some in every ALONE_S.
TURN_S = 0.05
# At most, since the next pieces may be dearer. More are taken once no ordinary message has come for ALONE_S.
MOST_PIECES, MOST_PIECES_ALONE, ALONE_S = 8, 32, 1.0
LARGEST_BATCH = 2 * BATCH_REPORTS + MOST_PIECES_ALONE * PIECE_REPORTS


class Batcher:
    def __init__(
        self, apply: Callable[[Sequence[Submission]], None], redis: RedisHealth, settings: Settings, metrics: Metrics
    ) -> None:
        self._apply, self._redis, self._settings, self._metrics = apply, redis, settings, metrics
        self._queue, self._closed, self._changed = (
            FairQueue(settings.max_queue, settings.max_reports),
            False,
            threading.Condition(),
        )
        self._ordinary_s = self._piece_s = -math.inf  # When a batch last held an ordinary message, and a piece.
        metrics.queue.set_function(lambda: self._queue.reports)
        self._worker = threading.Thread(target=self._work, name="ingest", daemon=True)
        self._worker.start()

    def submit(self, message: Message) -> Future[Receipt]:
        # What is refused stays unread, so that shedding load costs next to nothing.
        if refusal := self._refusal(message):
            message.refuse_unread(refusal)
        elif message.unread:
            submission = None if message.is_large else message.read_piece()
            unsettled = message.unread if submission is None else len(submission)
            with self._changed:
                if unsettled and not self._closed:
                    self._queue.add(message, submission)
                    self._changed.notify()
                    return message.answer
            if unsettled:
                message.receipt.refused[UNAVAILABLE] += unsettled
        self._answer(message)
        return message.answer

    def close(self) -> None:
        """Finish what has been taken, and take no more."""
        with self._changed:
            self._closed = True
            self._changed.notify()
        self._worker.join()

    def _refusal(self, message: Message) -> str | None:
        if message.unread > self._settings.max_reports:
            return "too_many_reports"
        if self._closed or self._redis.trouble:
            return UNAVAILABLE
        return None if self._queue.has_room(message) else OVERLOAD

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self._closed)
                if not self._queue:
                    return
                ordinary, large = self._queue.take()
            began_s = time.monotonic()
            submissions = [submission for _, submission in ordinary]
            pieces = self._pieces_beside(submissions, large)
            self._settle(submissions + pieces)
            if large and pieces:
                fitting = len(pieces) * TURN_S / (time.monotonic() - began_s)
                large.pieces_a_turn = max(1, min(int(fitting), 2 * len(pieces)))
            for message, _ in ordinary:
                self._answer(message)
            if large is None:
                time.sleep(max(0.0, began_s + self._settings.batch_wait_ms / 1000 - time.monotonic()))
            elif large.receipt.retry or not large.unread:
                large.refuse_unread(UNAVAILABLE)  # If later pieces got in, the failed one's resend would be late.
                with self._changed:
                    self._queue.finished()
                self._answer(large)

    def _pieces_beside(self, ordinary: list[Submission], large: Message | None) -> list[Submission]:
        now_s, pieces = time.monotonic(), list[Submission]()
        if ordinary:
            self._ordinary_s = now_s
        is_behind = ordinary and time.time() - ordinary[0].arrival_s > TURN_S
        if large is None or (is_behind and now_s - self._piece_s < ALONE_S):
            return pieces
        self._piece_s, most = now_s, MOST_PIECES_ALONE if now_s - self._ordinary_s > ALONE_S else MOST_PIECES
        try:
            while large.unread and len(pieces) < min(most, large.pieces_a_turn):
                pieces.append(large.read_piece())
        except Exception:
            log.exception("A message could not be read")
            large.refuse_unread(UNAVAILABLE)
        return pieces

    def _settle(self, submissions: list[Submission]) -> None:
        if not (submissions := [submission for submission in submissions if len(submission)]):
            return
        self._metrics.batch_reports.observe(sum(map(len, submissions)))
        try:
            with self._redis.guard():
                self._apply(submissions)
        except Exception as error:
            if not isinstance(error, StoreUnavailableError):  # RedisHealth reports an outage, once.
                log.exception("A batch of reports failed")
            for submission in submissions:
                submission.refuse(UNAVAILABLE, len(submission))

    def _answer(self, message: Message) -> None:
        receipt, metrics = message.receipt, self._metrics
        if receipt.accepted:
            metrics.accepted.inc(receipt.accepted)
            metrics.last_report.set_to_current_time()
        for counter, counts in ((metrics.refused, receipt.refused), (metrics.dropped_beams, receipt.dropped_beams)):
            for reason, count in counts.items():
                counter.labels(reason).inc(count)
        for counter, count in (
            (metrics.dropped_cues, receipt.dropped_cues),
            (metrics.dropped_ranges, receipt.dropped_ranges),
            (metrics.dropped_handovers, receipt.dropped_handovers),
        ):
            if count:
                counter.inc(count)
        metrics.ingest_seconds.observe(time.time() - message.arrival_s)
        message.answer.set_result(receipt)
