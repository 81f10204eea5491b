"""Tables with a time on each row: drive-test exports, GPS tracks, timing advance and handovers."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xapp.data.arrays import Bools, Floats, Ints, Records
from xapp.data.files.report_files import read_times
from xapp.data.reports import MAX_RSRP_DBM, MIN_RSRP_DBM, plausible_rsrp
from xapp.data.tables.columns import MISSING, Table, mask
from xapp.importing.columns.cell_columns import CellColumns, of_field
from xapp.importing.columns.layout import Kind, Layout
from xapp.importing.columns.radios import is_band, read_radios
from xapp.importing.measurements import HANDOVER, RANGE, ROW, Finding, Measurements, records
from xapp.importing.readers.fixes import read_fixes
from xapp.importing.readers.levels import NO_CELL, CellRows
from xapp.importing.readers.timing_advance import TaUnit, read_ranges_m

_NO_LEVEL = f"no RSRP from {MIN_RSRP_DBM:.0f} to {MAX_RSRP_DBM:.0f} dBm"
_NO_OWN_LEVEL = f"{_NO_LEVEL} for the row's own cell"
_WHOLE_MINUTES = r"(?i)(^|[ T_])\d\d?:\d\d( ?[ap]m)?$"


@dataclass(frozen=True)
class ExportReader:
    layout: Layout
    ue_name: str  # Stands in for a UE column.
    ta_unit: TaUnit | None
    measurements: Measurements
    finding: Finding

    def read(self, chunks: Iterable[Table]) -> None:
        layout, finding = self.layout, self.finding
        if "ue" not in layout.fields and layout.kind == Kind.MEASUREMENTS:
            finding.note(f"no UE column, so all rows are of the UE {self.ue_name}")
        elif "ue" not in layout.fields:
            self.measurements.unowned.append(self.ue_name)
        for table in chunks:
            for column in of_field(layout.candidates, "ta"):
                if column.name not in layout.used and not layout.contents.of(column).usable.any():
                    finding.note(
                        f"{table.source.title(column.name)} holds no timing advance above 0, as when a phone reports "
                        "none; --column ta=NAME would use its zeros"
                    )
            if len(table := self._with_times(table)):
                self._read_chunk(table)

    def _with_times(self, table: Table) -> Table:
        text, index = table.distinct(self.layout.fields["time"])
        timed = ~mask(pc.is_in(pc.utf8_lower(text), MISSING))[index]
        self.finding.dropped["no time"] += int((~timed).sum())
        return table.where(timed)

    def _read_chunk(self, table: Table) -> None:
        kind, fields, measurements = self.layout.kind, self.layout.fields, self.measurements
        time_s, ue = read_times(table, fields["time"], fields.get("date")), self._ues(table)
        if {"lat", "x_m"} & fields.keys():
            measurements.fixes.add(read_fixes(table, fields, time_s, ue, self.finding))
        if "previous_ue" in fields:
            measurements.handovers.add(self._handovers(table, time_s, ue))
        if kind == Kind.MEASUREMENTS:
            measurements.rows.add(self._levels(table, time_s, ue))
        elif kind == Kind.RANGES:
            measurements.ranges.add(self._ranges(table, time_s, ue))
        elif kind == Kind.TRACK:
            self.finding.taken += len(table)

    def _ues(self, table: Table) -> Ints:
        if "ue" not in self.layout.fields:
            return self.measurements.ues.numbers([self.ue_name]).repeat(len(table))
        labels = table.labels(self.layout.fields["ue"])
        return self.measurements.ues.numbers(labels.names)[labels.index]

    def _handovers(self, table: Table, time_s: Floats, ue: Ints) -> Records:
        labels = table.labels(self.layout.fields["previous_ue"], optional=True)
        previous = self.measurements.ues.numbers(labels.names)[labels.index]
        is_own_table = self.layout.kind == Kind.HANDOVERS
        given = np.array([bool(name) for name in labels.names])[labels.index] & (previous != ue)
        if is_own_table:
            self.finding.taken += int(given.sum())
            self.finding.dropped["no previous UE, or the UE itself"] += int((~given).sum())
        return records(HANDOVER, time_s[given], ue=ue[given], previous_ue=previous[given], on_report=not is_own_table)

    def _levels(self, table: Table, time_s: Floats, ue: Ints) -> Records:
        """In the order of the file: each line's own cell, then its others."""
        parts, lines = [np.empty(0, ROW)], [np.empty(0, int)]
        for place, columns in enumerate(self.layout.cells):
            # Most lines leave some neighbours' columns empty, and nothing is dropped there.
            listed = plausible_rsrp(table.numbers(columns.name("rsrp"))) if place else np.ones(len(table), bool)
            if not listed.any():
                continue
            rows, line = self._modern_rows(table.where(listed), columns, np.flatnonzero(listed))
            rsrp_dbm = rows.rsrp_dbm()
            keep = self._counted(plausible_rsrp(rsrp_dbm), _NO_LEVEL if len(self.layout.cells) == 1 else _NO_OWN_LEVEL)
            rows, line, rsrp_dbm = rows.where(keep), line[keep], rsrp_dbm[keep]
            cell = rows.cells(self.measurements.cells)
            keep = self._counted(cell != NO_CELL, "no cell")
            rows, line = rows.where(keep), line[keep]
            part = records(ROW, time_s[line], ue=ue[line], cell=cell[keep], beam=rows.beams(), rsrp_dbm=rsrp_dbm[keep])
            part["range_m"] = self._ranges_m(rows)
            parts.append(part)
            lines.append(line)
        line = np.concatenate(lines)
        order = np.argsort(line, kind="stable")
        levels = np.concatenate(parts)[order]
        levels["same_line"] = np.diff(line[order], prepend=-1) == 0
        _refuse_whole_minutes(table, self.layout.fields["time"], levels)
        self.finding.taken += len(levels)
        return levels

    def _ranges(self, table: Table, time_s: Floats, ue: Ints) -> Records:
        rows, line = self._modern_rows(table, self.layout.cells[0], np.arange(len(table)))
        cell, range_m = rows.cells(self.measurements.cells), self._ranges_m(rows)
        ranges = records(RANGE, time_s[line], ue=ue[line], cell=cell, range_m=range_m)
        ranges = ranges[self._counted(cell != NO_CELL, "no cell") & np.isfinite(range_m)]
        self.finding.taken += len(ranges)
        return ranges

    def _ranges_m(self, rows: CellRows) -> Floats:
        range_m = np.full(len(rows.table), np.nan)
        if column := rows.columns.fields.get("ta"):
            rows = rows.where(serving := ~rows.is_neighbour())
            range_m[serving] = read_ranges_m(rows.table, column, rows.surely_lte(), self.ta_unit, self.finding)
        return range_m

    def _modern_rows(self, table: Table, columns: CellColumns, line: Ints) -> tuple[CellRows, Ints]:
        radios = read_radios(table, [column.name for column in columns.radios])
        # Where other rows name their radio, a mere "level" on a row that names none could be of any.
        is_vague = "rsrp" in columns.fields and "rsrp" not in columns.name("rsrp")
        is_vague &= not all(is_band(column.name) for column in columns.radios)
        keep = self._counted(~(radios.other | (radios.unsaid & is_vague)), "neither LTE nor NR")
        return CellRows(table, columns, radios).where(keep), line[keep]

    def _counted(self, keep: Bools, otherwise: str) -> Bools:
        self.finding.dropped[otherwise] += int((~keep).sum())
        return keep


def _refuse_whole_minutes(table: Table, name: str, levels: Records) -> None:
    """A spreadsheet hides the seconds, and saves what it shows. The scans of a minute cannot be put back in place."""
    if not mask(pc.match_substring_regex(table.column(name)[:100].cast(pa.string()), _WHOLE_MINUTES)).all():
        return
    if len(np.unique(levels[["time_s", "ue", "cell", "beam"]])) < len(levels):
        expected = "a time with its seconds; a spreadsheet may have dropped them, so import the original file"
        table.require(name, np.zeros(len(table), bool), expected)
