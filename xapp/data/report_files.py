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
from xapp.data.tables import Labels, Table, read_table

log = logging.getLogger(__name__)

MAX_COORDINATE_M = 2e7  # Half the Earth's circumference.


@dataclass(frozen=True)
class ReportRows:
    """A reports table, one row a beam, before it is matched with a site."""

    path: Path
    ue: Labels
    time_s: Floats
    cell: Labels
    beam: Ints
    rsrp_dbm: Floats

    def for_site(self, site: Site) -> Reports:
        """The reports in the site's beam numbering. Logs what had to be left out."""
        beam = site.find_beams(site.find_cells(self.cell.names)[self.cell.index], self.beam)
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


def read_report_rows(path: Path) -> ReportRows:
    table = read_table(path, ("time_s", "ue", "cell", "beam", "rsrp_dbm"))
    beam = table.numbers("beam")
    whole = (beam == np.round(beam)) & (beam >= 0) & (beam < MAX_BEAMS_PER_CELL)
    table.require("beam", whole, f"a whole number from 0 to {MAX_BEAMS_PER_CELL - 1}")
    return ReportRows(
        path, table.labels("ue"), read_times(table), table.labels("cell"), beam.astype(int), table.numbers("rsrp_dbm")
    )


def read_reports(path: Path, site: Site) -> Reports:
    return read_report_rows(path).for_site(site)


def read_times(table: Table) -> Floats:
    time_s = table.seconds("time_s")
    table.require("time_s", np.abs(time_s) < MAX_TIME_S, "a time in seconds, not milliseconds")
    return time_s


def read_positions(table: Table, origin: Origin | None) -> tuple[Floats, Origin | None]:
    """Positions in metres, NaN where missing, and the origin: if degrees come without one, their middle."""
    if table.has("x_m", "y_m"):
        position_m = _coordinates(table, {"x_m": MAX_COORDINATE_M, "y_m": MAX_COORDINATE_M})
    elif table.has("lat", "lon"):
        position_m = _coordinates(table, {"lat": 90, "lon": 180})
        # Receivers write 0, 0 until they have a fix.
        fixed = np.isfinite(position_m).all(axis=1) & position_m.any(axis=1)
        position_m[~fixed] = np.nan
        if fixed.any():
            lat, lon = np.quantile(position_m[fixed], 0.5, axis=0, method="lower").round(4)
            origin = origin or Origin(lat=lat, lon=lon)
            position_m[fixed] = origin.to_metres(position_m[fixed])
    else:
        raise InputError(f"{table.path}: needs the columns x_m and y_m, or lat and lon")
    return position_m, origin


def read_cues(path: Path, ue_ids: Sequence[str], origin: Origin | None) -> tuple[Cues, Origin | None]:
    """The cues of the given UEs, and the origin as `read_positions` gives it."""
    table = read_table(path, ("time_s", "ue"))
    position_m, origin = read_positions(table, origin)
    sigma_m = np.full(len(table), np.nan)
    if table.has("sigma_m"):
        sigma_m = table.numbers("sigma_m")
        table.require("sigma_m", ~(sigma_m < 0) & ~np.isinf(sigma_m), "a distance of 0 or more")
    labels, known = table.labels("ue"), {name: index for index, name in enumerate(ue_ids)}
    ue = np.array([known.get(name, -1) for name in labels.names])[labels.index]
    cues = Cues(ue, read_times(table), position_m, sigma_m)
    usable = (ue >= 0) & np.isfinite(position_m).all(axis=1)
    if not usable.any():
        raise InputError(f"{path}: no cue has both a position and a UE that has reports (it has {_some(labels.names)})")
    if not usable.all():
        log.warning("%s: left out %d cues with no position, or of UEs with no reports", path, (~usable).sum())
    cues = cues.take(usable)
    return cues.take(np.lexsort((cues.time_s, cues.ue))), origin


def _coordinates(table: Table, limits: dict[str, float]) -> Floats:
    columns = [table.numbers(name) for name in limits]
    for values, (name, limit) in zip(columns, limits.items(), strict=True):
        table.require(name, ~(np.abs(values) > limit), f"a number from {-limit:g} to {limit:g}")
    return np.stack(columns, axis=1)


def _some(names: Sequence[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")
