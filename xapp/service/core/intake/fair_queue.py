"""The order in which waiting messages reach the engine. Not thread-safe."""

from collections import deque
from collections.abc import Hashable
from typing import NamedTuple

from xapp.service.core.intake.messages import BATCH_REPORTS, Message
from xapp.service.core.submissions import Submission


class Waiting(NamedTuple):
    message: Message
    submission: Submission | None  # A large message is not read yet.
    in_bulk: bool  # It is large, or came behind a large one of its sender.


class FairQueue:
    """Ordinary messages go first come, first served. Large ones take turns beside them.

    Each kind has `most_reports` of room, so a large message never takes the room of other senders' ordinary ones.
    """

    def __init__(self, most_reports: int) -> None:
        self._most_reports, self._weight = most_reports, {False: 0, True: 0}
        self._line, self._turns = deque[Waiting](), deque[Waiting]()
        self._held: dict[Hashable, list[Waiting]] = {}  # For each sender with a large message, its later ones.

    @property
    def reports(self) -> int:
        return self._weight[False] + self._weight[True]

    def __bool__(self) -> bool:
        return bool(self._line or self._turns)

    def has_room(self, message: Message) -> bool:
        """Empty room takes any one message."""
        taken = self._weight[self._in_bulk(message)]
        return not taken or taken + message.weight <= self._most_reports

    def add(self, message: Message, submission: Submission | None) -> None:
        waiting = Waiting(message, submission, self._in_bulk(message))
        self._weight[waiting.in_bulk] += message.weight
        self._line_up(waiting)

    def take(self) -> tuple[list[tuple[Message, Submission]], Message | None]:
        """A batch of ordinary messages, and the large one whose turn it is. That stays until it is `finished`."""
        batch, reports = [], 0
        while self._line and reports < BATCH_REPORTS:
            waiting = self._line.popleft()
            if waiting.submission is None:
                self._turns.append(waiting)  # Only now, when its sender's earlier messages have gone.
            else:
                batch.append((waiting.message, waiting.submission))
                reports += waiting.message.weight
                self._weight[waiting.in_bulk] -= waiting.message.weight
        self._turns.rotate(-1)
        return batch, self._turns[-1].message if self._turns else None

    def finished(self) -> None:
        """The large message of the last `take` needs no further turn."""
        message = self._turns.pop().message
        self._weight[True] -= message.weight
        for waiting in self._held.pop(message.sender):
            self._line_up(waiting)

    def _in_bulk(self, message: Message) -> bool:
        return message.is_large or message.sender in self._held

    def _line_up(self, waiting: Waiting) -> None:
        if waiting.message.sender in self._held:
            self._held[waiting.message.sender].append(waiting)
        else:
            self._line.append(waiting)
            if waiting.message.is_large:
                self._held[waiting.message.sender] = []
