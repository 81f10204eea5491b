"""The order in which waiting messages reach the engine. Not thread-safe."""

from collections import Counter, deque
from collections.abc import Hashable
from typing import NamedTuple

from xapp.service.core.ingest.messages import BATCH_REPORTS, Message
from xapp.service.core.ingest.submissions import Submission

LARGEST_AT_ONCE = 2  # Messages of the largest legal size. Each holds tens of MB while it waits.


class Waiting(NamedTuple):
    message: Message
    submission: Submission | None  # A large message is not read yet.
    in_bulk: bool  # It is large, or came behind a large one of its sender.


class FairQueue:
    """Ordinary messages go first come, first served. Large ones take turns beside them.

    The two kinds have separate room, so a large message never takes that of other senders' ordinary ones.
    """

    def __init__(self, most_reports: int, most_in_message: int) -> None:
        self._most_reports, self._most_in_bulk = most_reports, most_reports + LARGEST_AT_ONCE * most_in_message
        self._weight = {False: 0, True: 0}
        self._line, self._turns = deque[Waiting](), deque[Waiting]()
        self._held: dict[Hashable, list[Waiting]] = {}  # For each sender with a large message, its later ones.
        self._in_bulk_of = Counter[Hashable]()

    @property
    def reports(self) -> int:
        return self._weight[False] + self._weight[True]

    def __bool__(self) -> bool:
        return bool(self._line or self._turns)

    def has_room(self, message: Message) -> bool:
        """Empty room takes any one message."""
        if not self._in_bulk(message):
            return _fits(message, self._weight[False], self._most_reports)
        own = self._in_bulk_of[message.sender]
        return _fits(message, own, self._most_reports) and _fits(message, self._weight[True], self._most_in_bulk)

    def add(self, message: Message, submission: Submission | None) -> None:
        waiting = Waiting(message, submission, self._in_bulk(message))
        self._count(waiting, message.weight)
        self._line_up(waiting)

    @property
    def ordinary_reports(self) -> int:
        return self._weight[False]

    @property
    def has_large(self) -> bool:
        """Whether a large message is ready for a turn."""
        return bool(self._turns)

    def take_ordinary(self) -> list[tuple[Message, Submission]]:
        """Enough for one batch."""
        batch, reports = [], 0
        while self._line and reports < BATCH_REPORTS:
            waiting = self._line.popleft()
            if waiting.submission is None:
                self._turns.append(waiting)  # Only now, when its sender's earlier messages have gone.
            else:
                batch.append((waiting.message, waiting.submission))
                reports += waiting.message.weight
                self._count(waiting, -waiting.message.weight)
        return batch

    def next_large(self) -> Message:
        """The one whose turn it is. It stays in the queue until it is `finished`."""
        self._turns.rotate(-1)
        return self._turns[-1].message

    def finished(self, message: Message) -> None:
        (large,) = (each for each in self._turns if each.message is message)
        self._turns.remove(large)
        self._count(large, -large.message.weight)
        for waiting in self._held.pop(large.message.sender):
            self._line_up(waiting)

    def _count(self, waiting: Waiting, weight: int) -> None:
        self._weight[waiting.in_bulk] += weight
        if waiting.in_bulk:
            self._in_bulk_of[waiting.message.sender] += weight
            if not self._in_bulk_of[waiting.message.sender]:
                del self._in_bulk_of[waiting.message.sender]

    def _in_bulk(self, message: Message) -> bool:
        return message.is_large or message.sender in self._held

    def _line_up(self, waiting: Waiting) -> None:
        if waiting.message.sender in self._held:
            self._held[waiting.message.sender].append(waiting)
        else:
            self._line.append(waiting)
            if waiting.message.is_large:
                self._held[waiting.message.sender] = []


def _fits(message: Message, taken: int, room: int) -> bool:
    return not taken or taken + message.weight <= room
