"""A request or indication on its way to an answer. A large one is read piece by piece."""

import time
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from xapp.service.core.ingest.submissions import Receipt, Submission
from xapp.service.settings import Settings

# A larger batch gains nothing, and keeps its first report waiting for its last.
BATCH_REPORTS = 400
LARGE_REPORTS = 600  # A message with more is cut into pieces.
# The first reports of a UE can take several milliseconds each, and other senders wait for a whole piece.
PIECE_REPORTS = 4
USUAL_REPORT_BYTES = 400
LARGE_BYTES = LARGE_REPORTS * USUAL_REPORT_BYTES


@dataclass(eq=False)
class Message:
    settings: Settings
    sender: Hashable  # The messages of one sender are applied in order.
    reports: Sequence[Any]  # In the transport's own form.
    add: Callable[[Submission, Any], None]  # Reads one of them.
    size_bytes: int = 0
    node: str = ""
    sequence: int | None = None
    receipt: Receipt = field(default_factory=Receipt)
    arrival_s: float = field(default_factory=time.time)
    add_all: Callable[[Submission], None] | None = None  # A quicker way to read a message that is not large.
    advice_ahead_s: float | None = None

    def __post_init__(self) -> None:
        self.unread, self.answer = len(self.reports), Future[Receipt]()
        self.answer.set_running_or_notify_cancel()  # A caller that hangs up cannot take its reports back.
        self.pieces_a_turn = 1
        by_size = self.size_bytes // USUAL_REPORT_BYTES
        self.is_large = max(self.unread, by_size) > LARGE_REPORTS
        # In reports. A few long ones cost as much memory and time as many of the usual length.
        self.weight = max(self.unread, by_size) if self.is_large else self.unread
        self._piece = max(1, PIECE_REPORTS * self.unread // self.weight) if self.is_large else self.unread

    def read_piece(self) -> Submission:
        """The next reports. A resend is cut at the same places, and all pieces count into one receipt."""
        first, count = len(self.reports) - self.unread, min(self._piece, self.unread)
        submission = Submission(self.settings, self.node, self.sequence, self.receipt, self.arrival_s)
        submission.advice_ahead_s = self.advice_ahead_s
        if self.add_all and count == len(self.reports):
            self.add_all(submission)
        else:
            for report in self.reports[first : first + count]:
                self.add(submission, report)
        self.unread -= count
        return submission

    def refuse_unread(self, reason: str) -> None:
        if self.unread:
            self.receipt.refused[reason] += self.unread
        self.unread = 0
