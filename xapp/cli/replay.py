"""A reports file, sent over gRPC in the order and at the pace of its times."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from xapp.client import Acknowledgement, Client, Range, Report
from xapp.data.connections import Handovers
from xapp.data.files.aiding_files import RangeRows, read_handovers, read_range_rows
from xapp.data.files.report_files import ReportRows, read_report_rows
from xapp.data.files.site_folder import find_table, holds_tables, require_table
from xapp.data.site import WHOLE_CELL

MOST_REPORTS, MOST_BEAMS = 500, 20_000  # In one indication.


@dataclass
class Tally:
    accepted: int = 0
    refused: Counter[str] = field(default_factory=Counter)
    dropped_beams: Counter[str] = field(default_factory=Counter)
    dropped_ranges: int = 0

    def add(self, answer: Acknowledgement) -> None:
        self.accepted += answer.accepted
        self.refused.update(dict(answer.refused))
        self.dropped_beams.update(dict(answer.dropped_beams))
        self.dropped_ranges += answer.dropped_ranges

    def __str__(self) -> str:
        text = f"{self.accepted:,} reports accepted"
        for what, counts in (("reports refused", self.refused), ("beams dropped", self.dropped_beams)):
            if counts:
                text += f"; {what}: " + ", ".join(f"{count:,} {reason}" for reason, count in counts.most_common())
        return f"{text}; {self.dropped_ranges:,} ranges dropped" if self.dropped_ranges else text


class Replay:
    def __init__(self, rows: ReportRows, ranges: RangeRows | None = None, handovers: Handovers | None = None) -> None:
        self._rows, self._order = rows, np.lexsort((rows.ue.index, rows.time_s))
        time_s, ue = rows.time_s[self._order], rows.ue.index[self._order]
        self._start = np.concatenate(([0], np.flatnonzero((np.diff(time_s) != 0) | (np.diff(ue) != 0)) + 1, [len(ue)]))
        self._time_s, self._ue, self.tally = time_s[self._start[:-1]], ue[self._start[:-1]], Tally()
        self.later_s = 0.0  # Is added to every time.
        by_ue, self._ranges, self._previous = (
            np.lexsort((self._time_s, self._ue)),
            defaultdict[int, list[Range]](list),
            {},
        )
        if ranges:
            own, report = ranges.of_reports(self._ue[by_ue], self._time_s[by_ue])
            for number, cell, range_m in zip(
                by_ue[report].tolist(), ranges.cell.index[own].tolist(), ranges.range_m[own].tolist(), strict=True
            ):
                if all(each.cell != ranges.cell.names[cell] for each in self._ranges[number]):
                    self._ranges[number].append(Range(cell=ranges.cell.names[cell], range_m=range_m))
        if handovers:
            before, after = (by_ue[each] for each in handovers.links(self._ue[by_ue], self._time_s[by_ue]))
            self._previous = dict(zip(after.tolist(), self._ue[before].tolist(), strict=True))

    @classmethod
    def read(cls, path: Path) -> "Replay":
        """A reports table, or a folder with one and any ranges and handovers."""
        if not holds_tables(path):
            return cls(read_report_rows(path))
        rows, ranges, handovers = (
            read_report_rows(require_table(path, "reports")),
            find_table(path, "ranges"),
            find_table(path, "handovers"),
        )
        return cls(
            rows,
            read_range_rows(ranges, rows.ue.names) if ranges else None,
            read_handovers(handovers, rows.ue.names) if handovers else None,
        )

    def __len__(self) -> int:
        return len(self._time_s)

    @property
    def duration_s(self) -> float:
        return float(self._time_s[-1] - self._time_s[0])

    def report(self, number: int) -> Report:
        rows, own = self._rows, self._order[self._start[number] : self._start[number + 1]]
        report = Report(
            ue=rows.ue.names[self._ue[number]],
            time_s=self._time_s[number] + self.later_s,
            ranges=self._ranges.get(number),
        )
        if number in self._previous:
            report.previous_ue = rows.ue.names[self._previous[number]]
        for cell, beam, rsrp_dbm in zip(
            rows.cell.index[own].tolist(), rows.beam[own].tolist(), rows.rsrp_dbm[own].tolist(), strict=True
        ):
            if beam == WHOLE_CELL:
                report.cells.add(cell=rows.cell.names[cell], rsrp_dbm=rsrp_dbm)
            else:
                report.beams.add(cell=rows.cell.names[cell], beam=beam, rsrp_dbm=rsrp_dbm)
        return report

    def run(self, client: Client, speed: float) -> Iterator[list[Report]]:
        """Send everything, and give each group of reports once it is acknowledged. Speed 0 waits for nothing."""
        due_s = (self._time_s - self._time_s[0]) / speed if speed else np.zeros(len(self))
        began_s, first = time.monotonic(), 0
        while first < len(self):
            time.sleep(max(0.0, began_s + due_s[first] - time.monotonic()))
            due = int(np.searchsorted(due_s, time.monotonic() - began_s, side="right"))
            fitting = int(np.searchsorted(self._start, self._start[first] + MOST_BEAMS))
            end = max(first + 1, min(due, fitting, first + MOST_REPORTS))
            reports = [self.report(number) for number in range(first, end)]
            self.tally.add(client.send(reports))
            yield reports
            first = end
