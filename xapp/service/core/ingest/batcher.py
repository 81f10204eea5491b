"""A bounded queue in front of two worker threads. Each takes the messages that wait as one batch."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import NamedTuple

from xapp.service.core.ingest.fair_queue import FairQueue
from xapp.service.core.ingest.messages import BATCH_REPORTS, LARGE_REPORTS, PIECE_REPORTS, Message
from xapp.service.core.ingest.reservations import Reservation
from xapp.service.core.ingest.submissions import OVERLOAD, UNAVAILABLE, Receipt, Submission
from xapp.service.metrics import Metrics
from xapp.service.settings import Settings
from xapp.store.connection import StoreUnavailableError
from xapp.store.health import RedisHealth

log = logging.getLogger(__name__)

# Kernels, ONNX Runtime and sockets release the interpreter, but the rest does not. Beyond two, add a replica.
WORKERS = 2
LEAST_IN_SECOND_BATCH = 100  # Reports. Fewer are not worth a batch's fixed costs while another runs.
# A batch takes as many pieces of a large message as keep it this short. It takes none while ordinary messages have
# waited longer than this, but still some in every ALONE_S.
TURN_S = 0.05
# At most, since the next pieces may be dearer. More are taken once no ordinary message has come for ALONE_S.
MOST_PIECES, MOST_PIECES_ALONE, ALONE_S = 8, 32, 1.0
MOST_BATCHES = 8  # That may run, or wait for their answer behind a slow one.
MOST_IN_WORK = MOST_BATCHES * (BATCH_REPORTS + LARGE_REPORTS + MOST_PIECES_ALONE * PIECE_REPORTS)


class _Work(NamedTuple):
    """One batch, from when it is taken until it is answered."""

    reservation: Reservation
    submissions: list[Submission]
    large: Message | None  # Whose turn it is.
    to_answer: list[Message]


class Batcher:
    def __init__(
        self,
        apply: Callable[[Sequence[Submission], Reservation], None],
        redis: RedisHealth,
        settings: Settings,
        metrics: Metrics,
    ) -> None:
        self._apply, self._redis, self._settings, self._metrics = apply, redis, settings, metrics
        self._queue, self._closed = FairQueue(settings.max_queue, settings.max_reports), False
        self._changed, self._taking = threading.Condition(), threading.Lock()
        self._unanswered, self._answering = deque[_Work](), threading.Lock()
        self._began_s = -math.inf  # Of the batch that was taken last.
        self._in_turn = False  # Whether a batch has pieces of a large message.
        self._ordinary_s = self._piece_s = -math.inf  # When a batch last held an ordinary message, and a piece.
        metrics.queue.set_function(lambda: self._queue.reports)
        self._workers = [threading.Thread(target=self._work, name="ingest", daemon=True) for _ in range(WORKERS)]
        for worker in self._workers:
            worker.start()

    @property
    def is_behind(self) -> bool:
        return self._queue.ordinary_reports >= LEAST_IN_SECOND_BATCH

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
        while work := self._take():
            began_s, pieces = time.monotonic(), self._read_pieces(work.large) if work.large else []
            succeeded = self._apply_or_refuse([*work.submissions, *pieces], work.reservation)
            if work.large and self._end_turn(work.large, len(pieces), time.monotonic() - began_s):
                work.to_answer.append(work.large)
            work.reservation.release(succeeded)
            self._answer_in_order()

    def _take(self) -> _Work | None:
        """The next batch, or None once all is done. One worker takes at a time, so batches start in order."""
        with self._taking:
            self._await_next_start()
            with self._changed:
                self._changed.wait_for(self._is_due)
                if not self._queue:
                    return None
                ordinary, self._began_s = self._queue.take_ordinary(), time.monotonic()
                submissions = [submission for _, submission in ordinary]
                large = self._start_turn(submissions)
            with self._answering:
                reservation = Reservation(each.reservation for each in self._unanswered)
                work = _Work(reservation, submissions, large, [message for message, _ in ordinary])
                self._unanswered.append(work)
            return work

    def _await_next_start(self) -> None:
        with self._answering:
            earlier = [each.reservation for each in self._unanswered]
        if earlier:
            earlier[-1].reserved.wait()
        if len(earlier) >= MOST_BATCHES:
            earlier[0].released.wait()
        # A large message has its reports at hand, so there are none to wait for.
        rest_s = self._began_s + self._settings.batch_wait_ms / 1000 - time.monotonic()
        if rest_s > 0 and not self._queue.has_large:
            time.sleep(rest_s)

    def _is_due(self) -> bool:
        if not self._queue:
            return self._closed
        return not self._unanswered or self._queue.ordinary_reports >= LEAST_IN_SECOND_BATCH

    def _start_turn(self, ordinary: list[Submission]) -> Message | None:
        """The large message that is to have pieces in this batch. One has at a time, so that they go in order."""
        now_s, is_late = self._began_s, ordinary and time.time() - ordinary[0].arrival_s > TURN_S
        self._ordinary_s = now_s if ordinary else self._ordinary_s
        if self._in_turn or not self._queue.has_large or (is_late and now_s - self._piece_s < ALONE_S):
            return None
        self._piece_s, self._in_turn, large = now_s, True, self._queue.next_large()
        if is_late:  # Its next turn may be a second away.
            large.pieces_a_turn = MOST_PIECES
        return large

    def _read_pieces(self, large: Message) -> list[Submission]:
        most = MOST_PIECES_ALONE if time.monotonic() - self._ordinary_s > ALONE_S else MOST_PIECES
        pieces = list[Submission]()
        try:
            while large.unread and len(pieces) < min(most, large.pieces_a_turn):
                pieces.append(large.read_piece())
        except Exception:
            log.exception("A message could not be read")
            large.refuse_unread(UNAVAILABLE)
        return pieces

    def _end_turn(self, large: Message, pieces: int, took_s: float) -> bool:
        """Returns whether the message is done."""
        large.pieces_a_turn = max(1, min(int(pieces * TURN_S / took_s), 2 * pieces))
        if large.receipt.retry:
            large.refuse_unread(UNAVAILABLE)  # If later pieces got in, the failed one's resend would be late.
        with self._changed:
            self._in_turn = False
            if done := not large.unread:
                self._queue.finished(large)
        return done

    def _apply_or_refuse(self, submissions: list[Submission], reservation: Reservation) -> bool:
        """Returns whether they were applied."""
        if not (submissions := [submission for submission in submissions if len(submission)]):
            return True
        self._metrics.batch_reports.observe(sum(map(len, submissions)))
        try:
            with self._redis.guard():
                self._apply(submissions, reservation)
        except Exception as error:
            if not isinstance(error, StoreUnavailableError):  # RedisHealth reports an outage, once.
                log.exception("A batch of reports failed")
            for submission in submissions:
                submission.refuse(UNAVAILABLE, len(submission))
            return False
        return True

    def _answer_in_order(self) -> None:
        """A batch that overtook another leaves its answers to that one's worker, since waiting would idle its own."""
        with self._answering:
            while self._unanswered and self._unanswered[0].reservation.released.is_set():
                for message in self._unanswered.popleft().to_answer:
                    self._answer(message)
        with self._changed:
            self._changed.notify()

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
