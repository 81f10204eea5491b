"""Measurement reports in the debug log of srsRAN Project and OCUDU, with their handovers and timing advance."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from xapp.ran.logs.ue_contexts import UeContexts

LONGEST_REPORT = 2**18  # Characters.
NO_REPORTS = (
    "holds the contents of no measurement report; a gNB writes them only if its RRC logging is at the debug level "
    "(log: rrc_level: debug), and its cells have a periodic_report_cfg_id"
)
UNKNOWN_LAYOUT = (
    "names measurement reports at the debug level, but in a layout that is not read; "
    "those of srsRAN Project 23.10 to 25.10 and of OCUDU are"
)

_STAMP = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?"
_ENTRY = re.compile(rf"({_STAMP}) +\[([^\]]{{1,16}})\] \[([DIWE])\] ", re.ASCII)
_INDEX, _RNTI = r"\d{1,20}", r"0x[0-9a-fA-F]{1,4}\b"
_OPENING = re.compile(rf"ue=({_INDEX}) c-rnti=({_RNTI}): Containerized measurementReport: (\[.*)", re.ASCII)
# Up to 23.10, one entry names the UE, and the next RRC entry has the message.
_OLD_NAMING = re.compile(rf"ue=({_INDEX}) SRB\d - Rx DCCH UL measurementReport", re.ASCII)
_OLD_OPENING = re.compile(r"Content: (\[.*)")
_NEW_UE = re.compile(rf"ue=({_INDEX}) .{{0,40}}CCCH UL rrc(?:Setup|Reestablishment)Request", re.ASCII)
_SOURCE, _TARGET, _DONE = rf"(?P<source>{_INDEX})", rf"(?P<target>{_INDEX})", "(?:finished successfully|finalized)"
_HANDOVERS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf'source_ue={_SOURCE} target_ue={_TARGET}: "[^"]*" {_DONE}',
        rf"target_ue={_TARGET} source_ue={_SOURCE}: CHO .*{_DONE}",
        # A re-establishment changes the index just as a handover does.
        rf'ue={_TARGET} c-rnti=\w+: "[^"]*" for old_ue={_SOURCE} {_DONE}',
        rf'ue={_TARGET} old_ue={_SOURCE}: "[^"]*" {_DONE}',
    )
]
_RANDOM_ACCESS = re.compile(rf"- PRACH: .*temp_crnti=({_RNTI}) ta_cmd=(\d{{1,4}})\b", re.ASCII)
_PDU = re.compile(rf"DL PDU: ue=\d+ rnti=({_RNTI}) .*TA_CMD: tag_id=0, ta_cmd=(\d\d?)\b", re.ASCII)


@dataclass(frozen=True)
class Logged:
    time_s: float  # The log's clock is UTC.
    ue: str
    previous_ue: str  # On the first report after a handover.
    timing_advance: int | None  # In steps of the uplink's subcarrier spacing, which the log does not give.
    json: str = ""


def is_gnb_log(lines: Iterable[str]) -> bool:
    return any(_ENTRY.match(line) for line in lines)


class LogParser:
    """Takes lines as they come."""

    def __init__(self) -> None:
        self.dropped, self._ues = Counter[str](), UeContexts()
        self._open: Logged | None = None
        self._parts: list[str] = []
        self._size, self._named_index = 0, ""
        self._names_reports = self._has_opened = False

    @property
    def why_none(self) -> str:
        """The likely cause, if no report has come."""
        return UNKNOWN_LAYOUT if self._names_reports and not self._has_opened else NO_REPORTS

    def feed(self, lines: Iterable[str]) -> Iterator[Logged]:
        for line in lines:
            if entry := _ENTRY.match(line):
                self.cut()
                line = self._read_entry(entry, line[entry.end() :])
            elif access := _RANDOM_ACCESS.match(line):
                self._ues.set_timing_advance(int(access[1], 16), int(access[2]))
            if self._open is None:
                continue
            self._parts.append(line.strip())
            self._size += len(line) + 1
            if line.rstrip() == "]":
                yield replace(self._open, json="".join(self._parts))
                self._ues.delivered(self._open.ue)
                self._open = None
            elif self._size > LONGEST_REPORT:
                self.cut()

    def cut(self) -> None:
        """No more of the report in hand will come."""
        if self._open:
            self.dropped["a report that is cut off"] += 1
        self._open = None

    def _read_entry(self, entry: re.Match[str], text: str) -> str:
        """Gives the start of the report that the entry opens, if it opens one."""
        if opening := _OPENING.search(text):
            return self._begin(entry[1], opening[1], int(opening[2], 16), opening[3])
        if entry[2].startswith("RRC"):
            if self._named_index and (opening := _OLD_OPENING.match(text)):
                index, self._named_index = self._named_index, ""
                return self._begin(entry[1], index, None, opening[1])
            self._named_index = naming[1] if (naming := _OLD_NAMING.match(text)) else ""
            self._names_reports |= entry[3] == "D" and "measurementReport" in text
            if new := _NEW_UE.match(text):
                self._ues.forget(new[1])
        if "TA_CMD" in text and (pdu := _PDU.search(text)):
            self._ues.adjust_timing_advance(int(pdu[1], 16), int(pdu[2]))
        elif "_ue=" in text and (found := next(filter(None, (each.match(text) for each in _HANDOVERS)), None)):
            self._ues.hand_over(found["source"], found["target"])
        return ""

    def _begin(self, stamp: str, index: str, rnti: int | None, start: str) -> str:
        self._has_opened = True
        try:
            time_s = datetime.fromisoformat(stamp).replace(tzinfo=UTC).timestamp()
        except ValueError:
            self.dropped["a report with an impossible time"] += 1
            return ""
        self._open = Logged(time_s, *self._ues.identify(index, rnti, time_s), self._ues.timing_advance(rnti))
        self._parts, self._size = [], 0
        return start
