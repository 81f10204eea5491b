"""A gNB's log, sent over gRPC as it grows."""

import logging
import time

from xapp.cli.replaying import Tally
from xapp.client import Client, Report, SendError
from xapp.data.errors import InputError
from xapp.ran.gnb_log import LogParser
from xapp.ran.tail import Tail

log = logging.getLogger(__name__)

POLL_S = 0.05
REPORTS_AT_ONCE = 100
STATUS_EVERY_S = 10.0


class Follower:
    def __init__(self, tail: Tail, client: Client, arfcn: int | None) -> None:
        self._tail, self._client, self._arfcn = tail, client, arfcn
        self._parser, self._tally, self._lines, self._reports = LogParser(), Tally(), 0, 0

    @property
    def status(self) -> str:
        text = f"{self._lines:,} lines read; {self._tally}"
        if self._parser.broken:
            text += f"; {self._parser.broken:,} cut off in the log"
        return text if self._reports else f"{text}. Is rrc_level debug, and a periodic report configured?"

    def run(self) -> None:
        """Never returns. While the service is away, the log itself is the queue."""
        shown, shown_s = "", time.monotonic()
        while True:
            if (lines := self._tail.lines()) is None:
                time.sleep(POLL_S)
            else:
                reports = [
                    Report(ue=each.ue, time_s=each.time_s, rrc_json=each.json, arfcn=self._arfcn)
                    for each in self._parser.feed(lines)
                ]
                self._lines, self._reports = self._lines + len(lines), self._reports + len(reports)
                for first in range(0, len(reports), REPORTS_AT_ONCE):
                    self._send(reports[first : first + REPORTS_AT_ONCE])
            if time.monotonic() - shown_s > STATUS_EVERY_S and self.status != shown:
                shown, shown_s = self.status, time.monotonic()
                log.info("%s", shown)

    def _send(self, reports: list[Report]) -> None:
        while True:
            try:
                return self._tally.add(self._client.send(reports))
            except SendError as error:
                if error.final:
                    raise InputError(str(error)) from error
                log.warning("%s; still trying", error)
