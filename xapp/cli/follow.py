"""A gNB's log, sent over gRPC as it grows."""

import logging
import time
from collections import Counter

from xapp.cli.replay import Tally
from xapp.client import Beam, Client, Range, Report, SendError
from xapp.data.errors import InputError
from xapp.importing.readers.logs import UNUSED_TIMING_ADVANCE
from xapp.ran.logs.gnb_log import Logged
from xapp.ran.logs.report_log import ReportLog
from xapp.ran.logs.t_tracer import Traced
from xapp.ran.logs.tail import Tail

log = logging.getLogger(__name__)

POLL_S = 0.05
REPORTS_AT_ONCE = 100
STATUS_EVERY_S = 10.0


class Follower:
    def __init__(self, tail: Tail, client: Client, node: str, arfcn: int | None, ta_step_m: float | None) -> None:
        self._tail, self._client, self._node, self._arfcn, self._ta_step_m = tail, client, node, arfcn, ta_step_m
        self._log, self._tally, self._unused = ReportLog(tail.skipped_first_line), Tally(), Counter[str]()

    @property
    def status(self) -> str:
        text = f"{self._log.lines:,} lines read; {self._tally}"
        text += "".join(f"; dropped {count:,}: {cause}" for cause, count in (self._log.dropped + self._unused).items())
        return text if self._log.reports else f"{text}. What was read {self._log.why_none}"

    def run(self) -> None:
        """Never returns. While the service is away, the log itself is the queue."""
        shown, shown_s = "", time.monotonic()
        while True:
            if (lines := self._tail.lines()) is None:
                time.sleep(POLL_S)
            else:
                reports = [
                    self._of_log(each) if isinstance(each, Logged) else self._of_trace(each)
                    for each in self._log.feed(lines)
                ]
                for first in range(0, len(reports), REPORTS_AT_ONCE):
                    self._send(reports[first : first + REPORTS_AT_ONCE])
            if time.monotonic() - shown_s > STATUS_EVERY_S and self.status != shown:
                shown, shown_s = self.status, time.monotonic()
                log.info("%s", shown)

    def _of_log(self, logged: Logged) -> Report:
        report = Report(ue=logged.ue, time_s=logged.time_s, rrc_json=logged.json, arfcn=self._arfcn)
        if logged.previous_ue:
            report.previous_ue = f"{self._node}:{logged.previous_ue}"
        if logged.timing_advance is not None and self._ta_step_m:
            report.ranges.append(Range(range_m=logged.timing_advance * self._ta_step_m))
        elif logged.timing_advance is not None:
            self._unused[UNUSED_TIMING_ADVANCE] += 1
        return report

    def _of_trace(self, traced: Traced) -> Report:
        beams = [Beam(cell=self._node, beam=beam, rsrp_dbm=rsrp_dbm) for beam, rsrp_dbm in traced.beams.items()]
        return Report(ue=f"{self._node}:{traced.ue}", time_s=traced.time_s, beams=beams)

    def _send(self, reports: list[Report]) -> None:
        while True:
            try:
                return self._tally.add(self._client.send(reports))
            except SendError as error:
                if error.final:
                    raise InputError(str(error)) from error
                log.warning("%s; still trying", error)
