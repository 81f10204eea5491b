"""The reports and cues tables."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xapp.data.arrays import Floats, Ints
from xapp.data.errors import InputError
from xapp.data.geo import Origin
from xapp.data.reports import MAX_RSRP_DBM, MAX_TIME_S, MIN_RSRP_DBM, Cues, Reports, plausible_rsrp
from xapp.data.site import MAX_BEAMS_PER_CELL, UNKNOWN_BEAM, UNKNOWN_CELL, Site
from xapp.data.tables.columns import Labels, Table
from xapp.data.tables.reader import Rows, read_table
from xapp.data.tables.times import read_seconds

log = logging.getLogger(__name__)

MAX_COORDINATE_M = 2e7  # Half the Earth's circumference.
SAMPLE_ROWS = 2_000_000


@dataclass(frozen=True)
class ReportRows:
    """A reports table, one row a beam, before it is matched with a site."""

    path: Path
    ue: Labels
    time_s: Floats
    cell: Labels
    beam: Ints  # WHOLE_CELL where the row names none
    rsrp_dbm: Floats

    def for_site(self, site: Site) -> Reports:
        """The reports in the site's beam numbering. Logs what had to be left out."""
        beam = self._indices(site, slice(None))
        strangers = _some([name for name in self.cell.names if name not in site.cell_index])
        left_out = {
            f"name cells that the site lacks ({strangers})": beam == UNKNOWN_CELL,
            "name beams that their cell lacks": beam == UNKNOWN_BEAM,
            f"have no RSRP from {MIN_RSRP_DBM:.0f} to {MAX_RSRP_DBM:.0f} dBm": ~plausible_rsrp(self.rsrp_dbm),
        }
        causes = "; ".join(f"{rows.sum():,} rows {cause}" for cause, rows in left_out.items() if rows.any())
        reports = Reports.from_rows(self.ue.names, self.ue.index, self.time_s, beam, self.rsrp_dbm)
        if not len(reports.beam):
            raise InputError(f"{self.path}: no row can be used: {causes}")
        if causes:
            log.warning("%s: left out: %s", self.path, causes)
        return reports

    def start_of(self, site: Site) -> Reports:
        """The beams of the first rows: enough to tell what kind of reports these are."""
        rows = slice(SAMPLE_ROWS)
        return Reports.from_rows(
            self.ue.names, self.ue.index[rows], self.time_s[rows], self._indices(site, rows), self.rsrp_dbm[rows]
        ).without_cell_levels(site.beam_count)

    def _indices(self, site: Site, rows: slice) -> Ints:
        return site.find_beams(site.find_cells(self.cell.names)[self.cell.index[rows]], self.beam[rows])


def read_report_rows(path: Path, rows: Rows = iter) -> ReportRows:
    table = read_table(path, ("time_s", "ue", "cell", "beam", "rsrp_dbm"), rows=rows)
    beam = table.whole_numbers("beam", MAX_BEAMS_PER_CELL - 1)
    return ReportRows(
        path, table.labels("ue"), read_times(table), table.labels("cell"), beam, table.numbers("rsrp_dbm")
    )


def read_reports(path: Path, site: Site) -> Reports:
    return read_report_rows(path).for_site(site)


def read_times(table: Table, name: str = "time_s", date_name: str | None = None) -> Floats:
    time_s = read_seconds(table, name, date_name)
    table.require(name, ~np.isnan(time_s), "a time")
    table.require(name, np.abs(time_s) < MAX_TIME_S, "a time in seconds, not milliseconds")
    return time_s


def read_positions(table: Table, origin: Origin | None) -> tuple[Floats, Origin | None]:
    """Positions in metres, NaN where missing, and the origin: if degrees come without one, their middle."""
    if not (table.has("x_m", "y_m") or table.has("lat", "lon")):
        raise InputError(f"{table.path}: needs the columns x_m and y_m, or lat and lon")
    position_m, degrees = read_metres(table, "x_m", "y_m"), read_degrees(table, "lat", "lon")
    placed = np.isfinite(position_m).all(axis=1)
    if (in_degrees := np.isfinite(degrees[:, 0]) & ~placed).any():
        if origin is None and placed.any():
            fewer = min(placed, in_degrees, key=np.count_nonzero)
            log.warning(
                "%s: left out %d rows: metres and degrees mix only if site.json has an origin", table.path, fewer.sum()
            )
            position_m[fewer] = np.nan
            if fewer is in_degrees:
                return position_m, None
        origin = origin or Origin.amid(degrees[in_degrees])
        position_m[in_degrees] = origin.to_metres(degrees[in_degrees])
    return position_m, origin


def read_metres(table: Table, x: str, y: str) -> Floats:
    return _coordinates(table, (x, MAX_COORDINATE_M), (y, MAX_COORDINATE_M))


def read_degrees(table: Table, lat: str, lon: str) -> Floats:
    """NaN where there is no fix. Shape: [row, (lat, lon)]."""
    degrees = _coordinates(table, (lat, 90), (lon, 180))
    # Receivers write 0, 0 until they have one.
    degrees[~(np.isfinite(degrees).all(axis=1) & degrees.any(axis=1))] = np.nan
    return degrees


def read_cues(
    path: Path, ue_ids: Sequence[str], origin: Origin | None, degrees_only: bool = False, rows: Rows = iter
) -> tuple[Cues, Origin | None]:
    """The cues of the given UEs, and the origin as `read_positions` gives it.

    Metres mean nothing from an origin that was only made up for other cues; `degrees_only` leaves them out.
    """
    table = read_table(path, ("time_s", "ue"), rows is not iter, rows)
    ue = find_ues(table.labels("ue"), ue_ids, path, "cues of UEs")
    if ue.max(initial=-1) < 0:
        return Cues.none(), origin
    table, ue = table.where(ue >= 0), ue[ue >= 0]
    position_m, origin = read_positions(table, origin)
    sigma_m = table.numbers("sigma_m")
    table.require("sigma_m", ~(sigma_m < 0) & ~np.isinf(sigma_m), "a distance of 0 or more")
    if degrees_only:
        position_m[np.isnan(table.numbers("lat"))] = np.nan
    placed = np.isfinite(position_m.sum(axis=1))
    if not placed.all():
        log.warning("%s: left out %d cues with no usable position", path, (~placed).sum())
    return Cues.join([Cues(ue, read_times(table), position_m, sigma_m).take(placed)]), origin


def find_ues(labels: Labels, ue_ids: Sequence[str], path: Path, what: str) -> Ints:
    """Each row's index into `ue_ids`, or -1. Logs that those rows, `what`, are left out."""
    known = {name: index for index, name in enumerate(ue_ids)}
    ue = np.array([known.get(name, -1) for name in labels.names], np.int64)[labels.index]
    if strangers := [name for name in labels.names if name not in known]:
        log.warning("%s: left out %d %s with no reports (%s)", path, (ue < 0).sum(), what, _some(strangers))
    return ue


def _coordinates(table: Table, *limits: tuple[str, float]) -> Floats:
    columns = [table.numbers(name) for name, _ in limits]
    for values, (name, limit) in zip(columns, limits, strict=True):
        table.require(name, ~(np.abs(values) > limit), f"a number from {-limit:g} to {limit:g}")
    return np.stack(columns, axis=1)


def _some(names: Sequence[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")
