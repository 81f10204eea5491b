"""gNB logs and T tracer files, read whole."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import numpy as np

from xapp.data.errors import InputError
from xapp.data.site import CellNotes
from xapp.data.tables.text import Progress, read_blocks
from xapp.importing.columns.layout import Kind
from xapp.importing.measurements import HANDOVER, ROW, Finding, HeardCell, Measurements
from xapp.importing.readers.fixes import fix_records
from xapp.importing.readers.timing_advance import TaUnit, log_step_m
from xapp.ran.cell_directory import CellDirectory, Level, with_pci
from xapp.ran.logs.gnb_log import UNKNOWN_LAYOUT, Logged, LogParser
from xapp.ran.logs.report_log import ReportLog, node_of_log
from xapp.ran.logs.t_tracer import NO_TIME, Traced
from xapp.ran.messages import rrc
from xapp.ran.messages.measurements import DecodeError

UNUSED_TIMING_ADVANCE = "a timing advance whose unit is not known; --ta-unit nr15|nr30|nr60|nr120 would use it"
MOST_NAMED_UES = 30

_Row = tuple[float, int, int, int, float, float, bool]


def read_logs(paths: Sequence[Path], ta_unit: TaUnit | None, measurements: Measurements, progress: Progress) -> None:
    directory = CellDirectory([cell.notes for cell in measurements.listed])
    for path, node in zip(paths, _nodes_of(paths), strict=True):
        finding = Finding(path, Kind.LOG, [f"its UEs are those of node {node}"])
        _LogReader(node, directory, log_step_m(ta_unit), measurements, finding).read(progress)
        measurements.findings.append(finding)


def _nodes_of(logs: Sequence[Path]) -> list[str]:
    """Logs of one name in different folders are of different gNBs, and get enough of their paths to differ."""
    nodes = []
    for path in logs:
        folders = {each.resolve().parent.parts for each in logs if node_of_log(each) == node_of_log(path)}
        depth = next(n for n in count() if len({each[::-1][:n] for each in folders}) == len(folders))
        nodes.append("-".join((*path.resolve().parent.parts[::-1][:depth][::-1], node_of_log(path))))
    return nodes


class _LogReader:
    def __init__(
        self, node: str, directory: CellDirectory, step_m: float | None, measurements: Measurements, finding: Finding
    ) -> None:
        self._node, self._directory, self._step_m = node, directory, step_m
        self._measurements, self._finding = measurements, finding
        self._cell_numbers, self._unplaced = dict[str, int](), Counter[str]()
        self._first_s, self._heirs = dict[str, float](), set[str]()

    def read(self, progress: Progress) -> None:
        log, finding = ReportLog(), self._finding
        for block in read_blocks(finding.path, progress):
            rows: list[_Row] = []
            for report in log.feed(block.split("\n")):
                rows += self._of_log(report) if isinstance(report, Logged) else self._of_trace(report)
            self._measurements.rows.add(np.array(rows, ROW))
            finding.taken += len(rows)
        if isinstance(log.parser, LogParser):
            log.parser.cut()
        elif log.parser and log.reports:
            finding.note(f"it is from a T tracer, which names no cell, so its beams are those of cell {self._node}")
            if log.parser.is_undated:
                finding.note("it has no dates, so times count from the midnight before its first line")
        finding.dropped.update(log.dropped)
        finding.dropped["no PCI, or one that several cells have"] = self._unplaced.total()
        if log.reports:
            self._name_ues()
        elif log.why_none in (NO_TIME, UNKNOWN_LAYOUT):
            raise InputError(f"{finding.path}: {log.why_none}")
        else:
            finding.note(log.why_none)

    def _of_trace(self, traced: Traced) -> list[_Row]:
        return self._rows(traced, [Level(self._node, beam, rsrp_dbm) for beam, rsrp_dbm in traced.beams.items()], {})

    def _of_log(self, logged: Logged) -> list[_Row]:
        measurements, range_m = self._measurements, dict[str | None, float]()
        if logged.previous_ue:
            handover = (logged.time_s, self._ue(logged.ue), self._ue(logged.previous_ue), False)
            measurements.handovers.add(np.array([handover], HANDOVER))
            self._heirs.add(logged.ue)
        try:
            measurement = rrc.from_json(logged.json)
            location = rrc.location_of(measurement.location) if measurement.location else None
        except DecodeError:
            self._finding.dropped["a damaged report"] += 1
            return []
        if location:
            position, sigma_m = np.array([[location.lat, location.lon]]), np.array([location.sigma_m], float)
            ue = np.array([self._ue(logged.ue)])
            measurements.fixes.add(fix_records(np.array([logged.time_s]), ue, position, True, sigma_m))
        if logged.timing_advance is not None and self._step_m:
            range_m[self._directory.serving_cell(measurement, self._node, None)] = logged.timing_advance * self._step_m
        elif logged.timing_advance is not None:
            self._finding.dropped[UNUSED_TIMING_ADVANCE] += 1
        return self._rows(logged, self._directory.levels(measurement, self._node, None, self._unplaced), range_m)

    def _rows(self, report: Logged | Traced, levels: list[Level], range_m: dict[str | None, float]) -> list[_Row]:
        ue = self._ue(report.ue)
        self._first_s.setdefault(report.ue, report.time_s)
        return [
            (report.time_s, ue, self._cell(cell), beam, rsrp_dbm, range_m.get(cell, np.nan), place > 0)
            for place, (cell, beam, rsrp_dbm) in enumerate(levels)
        ]

    def _ue(self, name: str) -> int:
        return int(self._measurements.ues.numbers([f"{self._node}:{name}"])[0])

    def _cell(self, name: str) -> int:
        if name not in self._cell_numbers:
            pci = None if name in self._directory.ids else with_pci(CellNotes(id=name)).pci
            heard = HeardCell(id=name) if pci is None else HeardCell(pci)
            self._cell_numbers[name] = int(self._measurements.cells.numbers([heard])[0])
        return self._cell_numbers[name]

    def _name_ues(self) -> None:
        """A GPS track has to name them, and nothing else shows them."""
        first = [(ue, time_s) for ue, time_s in self._first_s.items() if ue not in self._heirs]
        for ue, time_s in first[:MOST_NAMED_UES]:
            self._finding.note(f"{self._node}:{ue} begins at {datetime.fromtimestamp(time_s, UTC):%H:%M:%S}")
        if len(first) > MOST_NAMED_UES:
            self._finding.note(f"{len(first) - MOST_NAMED_UES:,} more UEs begin later")
