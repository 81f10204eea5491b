"""Measurement reports in the RRC debug log of srsRAN Project and OCUDU."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

LONGEST_REPORT = 2**18  # Characters.
_STAMP = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?"
_ENTRY = re.compile(rf"({_STAMP}) +\[[^\]]{{1,16}}\] \[[DIWE]\] ", re.ASCII)
_OPENING = re.compile(r"ue=(\d+) c-rnti=(0x[0-9a-fA-F]+): Containerized measurementReport: (\[.*)", re.ASCII)


@dataclass(frozen=True)
class Logged:
    time_s: float  # The log's clock is UTC.
    ue: str  # The gNB's index and the C-RNTI. Either alone is soon used again.
    json: str


def node_of_log(path: Path) -> str:
    """`gnb.log` and its rotations, such as `gnb.log.1.gz`, are all of the node `gnb`."""
    return path.name.lstrip(".").partition(".")[0]


def is_gnb_log(start: str) -> bool:
    return any(_ENTRY.match(line) for line in start.split("\n", 200)[:200])


class LogParser:
    """Takes lines as they come. `broken` counts reports that were cut off."""

    def __init__(self) -> None:
        self.broken = 0
        self._head: tuple[float, str] | None = None
        self._parts: list[str] = []
        self._size = 0

    def feed(self, lines: Iterable[str]) -> Iterator[Logged]:
        for line in lines:
            if entry := _ENTRY.match(line):
                self.cut()
                if not (opening := _OPENING.search(line, entry.end())):
                    continue
                try:
                    time_s = datetime.fromisoformat(entry[1]).replace(tzinfo=UTC).timestamp()
                except ValueError:
                    self.broken += 1
                    continue
                self._head, self._parts, self._size = (time_s, f"{opening[1]}-{opening[2].lower()}"), [], 0
                line = opening[3]
            if self._head is None:
                continue
            self._parts.append(line.strip())
            self._size += len(line) + 1
            if line.rstrip() == "]":
                yield Logged(*self._head, "".join(self._parts))
                self._head = None
            elif self._size > LONGEST_REPORT:
                self.cut()

    def cut(self) -> None:
        """No more of the report in hand will come."""
        self.broken += self._head is not None
        self._head = None
