"""A bounded queue in front of two worker threads. Each takes the messages that wait as one batch."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future

from xapp.service.core.ingest.fair_queue import FairQueue
from xapp.service.core.ingest.messages import BATCH_REPORTS, LARGE_REPORTS, PIECE_REPORTS, Message
from xapp.service.core.ingest.submissions import OVERLOAD, UNAVAILABLE, Receipt, Submission
from xapp.service.core.ingest.turns import Turn
from xapp.service.metrics import Metrics
from xapp.service.settings import Settings
from xapp.store.connection import StoreUnavailableError
from xapp.store.health import RedisHealth

log = logging.getLogger(__name__)

# Kernels, ONNX Runtime and sockets release the interpreter, but the rest does not. Beyond two, add a replica.
WORKERS = 2
LEAST_BESIDE = 100  # Reports, for a batch that runs beside another. Fewer are not worth a batch's fixed costs.
# A batch takes as many pieces of a large message as keep it this short. It takes none while ordinary messages have
# waited longer than this, but still some in every ALONE_S.
TURN_S = 0.05
# At most, since the next pieces may be dearer. More are taken once no ordinary message has come for ALONE_S.
MOST_PIECES, MOST_PIECES_ALONE, ALONE_S = 8, 32, 1.0
MOST_UNANSWERED = 8  # Batches. So many may run or finish behind a slow one.
MOST_IN_WORK = MOST_UNANSWERED * (BATCH_REPORTS + LARGE_REPORTS + MOST_PIECES_ALONE * PIECE_REPORTS)


class Batcher:
    def __init__(
        self,
        apply: Callable[[Sequence[Submission], Turn], None],
        redis: RedisHealth,
        settings: Settings,
        metrics: Metrics,
    ) -> None:
        self._apply, self._redis, self._settings, self._metrics = apply, redis, settings, metrics
        self._queue, self._closed = FairQueue(settings.max_queue, settings.max_reports), False
        self._changed, self._taking = threading.Condition(), threading.Lock()
        self._unanswered, self._answering = deque[tuple[Turn, list[Message]]](), threading.Lock()
        self._began_s = -math.inf  # Of the batch that was taken last.
        self._ordinary_s = self._piece_s = -math.inf  # When a batch last held an ordinary message, and a piece.
        metrics.queue.set_function(lambda: self._queue.reports)
        self._workers = [threading.Thread(target=self._work, name="ingest", daemon=True) for _ in range(WORKERS)]
        for worker in self._workers:
            worker.start()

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
        for worker in self._workers:
            worker.join()

    def _refusal(self, message: Message) -> str | None:
        if message.unread > self._settings.max_reports:
            return "too_many_reports"
        if self._closed or self._redis.trouble:
            return UNAVAILABLE
        return None if self._queue.has_room(message) else OVERLOAD

    def _work(self) -> None:
        while True:
            with self._taking:
                self._await_next_start()
                with self._changed:
                    self._changed.wait_for(self._is_due)
                    if not self._queue:
                        return
                    ordinary, large = self._queue.take()
                with self._answering:
                    turn = Turn(each for each, _ in self._unanswered)
                    self._unanswered.append((turn, [message for message, _ in ordinary]))
                self._ordinary_s = time.monotonic() if ordinary else self._ordinary_s
                if large:  # No other batch starts meanwhile, since its pieces must go in order.
                    self._work_on_large(ordinary, large, turn)
                    continue
                self._began_s = time.monotonic()
            self._settle(ordinary, [], turn)

    def _is_due(self) -> bool:
        return self._closed or (bool(self._queue) and (not self._unanswered or self._queue.reports >= LEAST_BESIDE))

    def _await_next_start(self) -> None:
        with self._answering:
            turns = [turn for turn, _ in self._unanswered]
        if turns:
            turns[-1].named.wait()
        if len(turns) >= MOST_UNANSWERED:
            turns[0].finished.wait()
        if (rest_s := self._began_s + self._settings.batch_wait_ms / 1000 - time.monotonic()) > 0:
            time.sleep(rest_s)

    def _work_on_large(self, ordinary: list[tuple[Message, Submission]], large: Message, turn: Turn) -> None:
        turn.wait_for_earlier()
        began_s, pieces = time.monotonic(), self._pieces_beside([submission for _, submission in ordinary], large)
        self._settle(ordinary, pieces, turn)
        if pieces:
            fitting = len(pieces) * TURN_S / (time.monotonic() - began_s)
            large.pieces_a_turn = max(1, min(int(fitting), 2 * len(pieces)))
        if large.receipt.retry or not large.unread:
            large.refuse_unread(UNAVAILABLE)  # If later pieces got in, the failed one's resend would be late.
            with self._changed:
                self._queue.finished()
            self._answer(large)

    def _pieces_beside(self, ordinary: list[Submission], large: Message) -> list[Submission]:
        now_s, pieces = time.monotonic(), list[Submission]()
        is_behind = ordinary and time.time() - ordinary[0].arrival_s > TURN_S
        if is_behind and now_s - self._piece_s < ALONE_S:
            return pieces
        self._piece_s, most = now_s, MOST_PIECES_ALONE if now_s - self._ordinary_s > ALONE_S else MOST_PIECES
        try:
            while large.unread and len(pieces) < min(most, large.pieces_a_turn):
                pieces.append(large.read_piece())
        except Exception:
            log.exception("A message could not be read")
            large.refuse_unread(UNAVAILABLE)
        return pieces

    def _settle(self, ordinary: list[tuple[Message, Submission]], pieces: list[Submission], turn: Turn) -> None:
        """Messages are answered in the order in which they were taken. Waiting for that would idle a worker."""
        if submissions := [each for each in (*(own for _, own in ordinary), *pieces) if len(each)]:
            self._apply_or_refuse(submissions, turn)
        turn.finish()
        with self._answering:
            while self._unanswered and self._unanswered[0][0].finished.is_set():
                for message in self._unanswered.popleft()[1]:
                    self._answer(message)
        with self._changed:
            self._changed.notify()

    def _apply_or_refuse(self, submissions: list[Submission], turn: Turn) -> None:
        self._metrics.batch_reports.observe(sum(map(len, submissions)))
        try:
            with self._redis.guard():
                self._apply(submissions, turn)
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
