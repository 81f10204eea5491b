"""A file of reports that a gNB writes: an srsRAN or OCUDU log, or the output of OpenAirInterface's T tracer."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from xapp.ran.logs.gnb_log import Logged, LogParser, is_gnb_log
from xapp.ran.logs.t_tracer import Traced, TraceParser, is_trace

NEITHER = "has no line of an srsRAN Project or OCUDU log, or of OpenAirInterface's T tracer"


def node_of_log(path: Path) -> str:
    """`gnb.log` and its rotations, such as `gnb.log.1.gz`, are all of the node `gnb`."""
    return path.name.lstrip(".").partition(".")[0]


def parser_for(lines: Sequence[str]) -> LogParser | TraceParser | None:
    return LogParser() if is_gnb_log(lines) else TraceParser() if is_trace(lines) else None


class ReportLog:
    """Takes lines as they come, and reads them as what the first known ones show the file to be."""

    def __init__(self, skipped_first_line: str = "") -> None:
        self.parser: LogParser | TraceParser | None = None
        self.lines = self.reports = 0
        if is_trace([skipped_first_line]):  # A table's rows mean nothing without its header.
            self.parser = TraceParser()
            list(self.parser.feed([skipped_first_line]))

    @property
    def dropped(self) -> Counter[str]:
        return self.parser.dropped if self.parser else Counter()

    @property
    def why_none(self) -> str:
        """The likely cause, if no report has come. It reads as a sentence after the file's name."""
        if self.parser:
            return self.parser.why_none
        return NEITHER if self.lines else "has no lines yet; a gNB's log and a tracer's output are buffered"

    def feed(self, lines: Sequence[str]) -> list[Logged | Traced]:
        self.parser = self.parser or parser_for(lines)
        reports = list[Logged | Traced](self.parser.feed(lines) if self.parser else ())
        self.lines, self.reports = self.lines + len(lines), self.reports + len(reports)
        return reports
