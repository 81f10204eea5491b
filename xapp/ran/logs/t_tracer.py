"""L1-RSRP reports as OpenAirInterface's T tracer prints them, with its `textlog` or its `csv` tool."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from xapp.ran.messages.measurements import MAX_SSB_INDEX, rsrp_dbm

EVENT = "GNB_MAC_RSRP_MEASUREMENT"
NO_EVENTS = (
    f"holds no {EVENT} event with SSB levels; the gNB needs --T_stdout 2, "
    'CSI_report_type = "ssb_rsrp" and an attached UE'
)
NO_TIME = "is a T tracer table with no times; run csv with -t time, and name time among its fields"
DAMAGED = "a line that is cut off, or whose time, rnti, resource_id or rsrp is not as the tracer writes it"
SSB_INDEX_RSRP = 7  # The place of ssb-Index-RSRP among reportQuantity's choices (TS 38.331), counted from 1.
LOWEST_DBM, HIGHEST_DBM = -157, -31
SAME_REPORT_S = 0.005  # The beams of a report are traced microseconds apart, and reports at least 10 ms.
DAY_S = 86_400

_NEEDED = {"rnti", "resource_id", "rsrp"}
_TEXTLOG = re.compile(r"(\d\d:\d\d:\d\d\.\d{9})(?: \[(\d{1,12})\])?: ([A-Z][A-Z0-9_]+)\b(.*)", re.ASCII)
_CLOCK = re.compile(r"([01]?\d|2[0-3]):([0-5]\d):([0-6]\d)(?:[.,](\d{1,9}))?", re.ASCII)
_WHOLE = re.compile(r"([-+]?\d{1,9})(?:[.,]00?)?", re.ASCII)
_SEPARATOR = re.compile(r"[,;\t/|]")


@dataclass(frozen=True)
class Traced:
    time_s: float
    ue: str  # The C-RNTI.
    beams: dict[int, float] = field(default_factory=dict)  # RSRP in dBm, by SSB index.


def is_trace(lines: Iterable[str]) -> bool:
    return any(_TEXTLOG.match(line) or _header(line) for line in lines)


class TraceParser:
    """Takes lines as they come. A report whose lines come in two calls is given in two parts with one time."""

    def __init__(self) -> None:
        self.dropped, self.why_none, self.is_undated = Counter[str](), NO_EVENTS, False
        self._separator, self._columns = ",", list[str]()
        self._days, self._last_clock_s = 0, 0.0
        self._head, self._beams_so_far = Traced(0, ""), set[int]()

    def feed(self, lines: Iterable[str]) -> Iterator[Traced]:
        report: Traced | None = None
        for line in filter(None, (each.strip(" \r") for each in lines)):
            try:
                level = self._level(line)
            except (KeyError, ValueError):
                self.dropped[DAMAGED] += 1
                self.why_none = NO_TIME if self.why_none == NO_TIME else f"has only events with this fault: {DAMAGED}"
                continue
            if level is None:
                continue
            time_s, ue, beam, level_dbm = level
            if ue != self._head.ue or beam in self._beams_so_far or abs(time_s - self._head.time_s) > SAME_REPORT_S:
                yield from [report] if report else []
                report, self._head, self._beams_so_far = None, Traced(time_s, ue), set()
            report = report or Traced(self._head.time_s, ue)
            report.beams[beam] = level_dbm
            self._beams_so_far.add(beam)
        yield from [report] if report else []

    def _level(self, line: str) -> tuple[float, str, int, float] | None:
        if (fields := self._fields(line)) is None:
            return None
        if "report_type" in fields and _whole(fields["report_type"]) != SSB_INDEX_RSRP:
            self.dropped['a level of a CSI-RS and not of an SSB; set CSI_report_type = "ssb_rsrp"'] += 1
            return None
        rnti, beam, level_dbm = (_whole(fields[name]) for name in ("rnti", "resource_id", "rsrp"))
        if not (0 < rnti < 2**16 and 0 <= beam <= MAX_SSB_INDEX and LOWEST_DBM <= level_dbm <= HIGHEST_DBM):
            raise ValueError
        # The tracer gives the lower end of a code's range, which is read as in an RRC report.
        return self._time_s(fields), f"{rnti:#06x}", beam, rsrp_dbm(level_dbm - LOWEST_DBM)

    def _fields(self, line: str) -> dict[str, str] | None:
        if event := _TEXTLOG.match(line):
            words = event[4].split()
            named = dict(zip(words[::2], words[1::2], strict=False))
            return named | {"time": event[1], "unix_s": event[2] or ""} if event[3] == EVENT else None
        if header := _header(line):
            self._separator, self._columns = header
            return None
        values = _split(line, self._separator)
        if not self._columns or not any(value[:1].isdigit() for value in values):
            return None  # The tools' own messages.
        if len(values) < len(self._columns) or any(values[len(self._columns) :]):
            raise ValueError
        fields = dict(zip(self._columns, values, strict=False))
        # The time's column is named by whoever runs the tool.
        if not (clock := next((value for value in values if ":" in value), None)):
            self.why_none = NO_TIME
            raise ValueError
        return fields | {"time": clock, "unix_s": ""}

    def _time_s(self, fields: dict[str, str]) -> float:
        """Unix time or, where there is only a time of day, seconds from the midnight before the first line."""
        if not (clock := _CLOCK.fullmatch(fields["time"])):
            raise ValueError
        fraction_s = float(f"0.{clock[4] or 0}")
        if fields["unix_s"]:
            return int(fields["unix_s"]) + fraction_s
        clock_s = 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3]) + fraction_s
        self._days += clock_s < self._last_clock_s - DAY_S / 2
        self._last_clock_s, self.is_undated = clock_s, True
        return self._days * DAY_S + clock_s


def _header(line: str) -> tuple[str, list[str]] | None:
    if "resource_id" not in line.lower() or not (separator := _SEPARATOR.search(line)):
        return None
    names = _split(line.lower().rstrip(separator[0] + " "), separator[0])
    return (separator[0], names) if set(names) >= _NEEDED else None


def _split(line: str, separator: str) -> list[str]:
    return [value.strip().strip('"') for value in line.split(separator)]


def _whole(text: str) -> int:
    """Also as a spreadsheet saves it. A mark before three digits may part thousands, so that is refused."""
    if not (number := _WHOLE.fullmatch(text.replace("\N{MINUS SIGN}", "-"))):
        raise ValueError
    return int(number[1])
