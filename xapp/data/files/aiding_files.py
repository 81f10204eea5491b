"""The ranges and handovers tables, which may lie beside the reports."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from xapp.data.arrays import Floats, Ints, first_from
from xapp.data.connections import Handovers
from xapp.data.files.report_files import find_ues, read_times
from xapp.data.reports import MAX_RANGE_M, Aiding, Reports
from xapp.data.site import Site
from xapp.data.tables.columns import Labels
from xapp.data.tables.reader import Rows, read_table

log = logging.getLogger(__name__)

# A range goes with the UE's next report if that comes within this time. A later one would be of another place.
RANGE_LASTS_S = 2.0
# Two tables may round the same time differently.
SAME_TIME_S = 0.002


@dataclass(frozen=True)
class RangeRows:
    """A ranges table before it is matched with a site."""

    path: Path
    ue: Ints  # [row], as the reports count it, or -1
    time_s: Floats  # [row]
    cell: Labels
    range_m: Floats  # [row], NaN where missing

    def of_reports(self, ue: Ints, time_s: Floats) -> tuple[Ints, Ints]:
        """The rows that go with one of these sorted reports, the newest first, and their reports."""
        report = first_from(ue, time_s, self.ue, self.time_s - SAME_TIME_S)
        given = (self.ue >= 0) & np.isfinite(self.range_m)
        near = (report >= 0) & (time_s[report] - self.time_s <= RANGE_LASTS_S)
        if (given & ~near).any():
            message = "%s: left out %d ranges that no report of their UE follows within %g s"
            log.warning(message, self.path, (given & ~near).sum(), RANGE_LASTS_S)
        rows = np.flatnonzero(given & near)
        rows = rows[np.argsort(-self.time_s[rows], kind="stable")]
        return rows, report[rows]

    def added_to(self, reports: Reports, site: Site) -> Reports:
        rows, report = self.of_reports(reports.ue, reports.time_s)
        cell = site.find_cells(self.cell.names)[self.cell.index[rows]]
        if not (known := cell >= 0).all():
            log.warning("%s: left out %d ranges to cells that the site lacks", self.path, (~known).sum())
        aiding = Aiding.of_ranges(len(reports), report[known], cell[known], self.range_m[rows[known]])
        return replace(reports, given_aiding=aiding)


def read_range_rows(path: Path, ue_ids: Sequence[str], rows: Rows = iter) -> RangeRows:
    table = read_table(path, ("time_s", "ue", "cell", "range_m"), may_be_empty=True, rows=rows)
    range_m = table.numbers("range_m")
    table.require("range_m", ~((range_m < 0) | (range_m > MAX_RANGE_M)), f"metres from 0 to {MAX_RANGE_M:.0f}")
    ue = find_ues(table.labels("ue"), ue_ids, path, "ranges of UEs")
    return RangeRows(path, ue, read_times(table), table.labels("cell"), range_m)


def read_handovers(path: Path, ue_ids: Sequence[str], rows: Rows = iter) -> Handovers:
    table = read_table(path, ("time_s", "ue", "previous_ue"), may_be_empty=True, rows=rows)
    ue = find_ues(table.labels("ue"), ue_ids, path, "handovers to UEs")
    previous_ue = find_ues(table.labels("previous_ue"), ue_ids, path, "handovers from UEs")
    usable = (ue >= 0) & (previous_ue >= 0) & (ue != previous_ue)
    return Handovers(read_times(table)[usable] - SAME_TIME_S, ue[usable], previous_ue[usable])
