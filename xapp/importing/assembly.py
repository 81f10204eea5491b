"""From what was read to a site: its cells, reports, cues, ranges and handovers."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from xapp.data.arrays import Ints, Records
from xapp.data.errors import InputError
from xapp.data.files.report_files import ReportRows
from xapp.data.files.site_file import SiteFile
from xapp.data.geo import Origin
from xapp.data.site import CellNotes
from xapp.data.tables.columns import Labels
from xapp.importing import aiding, contradictions, sweeps
from xapp.importing.columns.layout import Kind
from xapp.importing.cues import is_frozen, rough_metres, without_quick_repeats
from xapp.importing.identity import settle_cells
from xapp.importing.matching import UNLISTED, distinct_cells, find_cells, match_cells
from xapp.importing.measurements import (
    FIX,
    HANDOVER,
    RANGE,
    ROW,
    HeardCell,
    ListedCell,
    Measurements,
    by_ue_and_time,
    changes,
)
from xapp.ran.logs.gnb_log import NO_REPORTS

OTHER_CLOCK_S = 60.0  # Tables that are further apart in time than this have nothing to do with each other.


@dataclass(frozen=True)
class ImportedSite:
    site: SiteFile
    listed_cells: int  # How many of its cells a cell table has.
    cell_ids: list[str] = field(default_factory=list)
    ue_ids: list[str] = field(default_factory=list)
    rows: Records = field(default_factory=lambda: np.empty(0, ROW))
    cues: Records = field(default_factory=lambda: np.empty(0, FIX))
    ranges: Records = field(default_factory=lambda: np.empty(0, RANGE))
    handovers: Records = field(default_factory=lambda: np.empty(0, HANDOVER))
    notes: list[str] = field(default_factory=list)


def assemble(folder: Path, measurements: Measurements) -> ImportedSite:
    """Empties `measurements`, to save memory."""
    rows, fixes, ranges = measurements.rows.take(), measurements.fixes.take(), measurements.ranges.take()
    if not len(rows):
        return _cells_alone(folder, measurements)
    ue_ids, ues, notes = list(measurements.ues), rows["ue"][changes(rows, "ue")], list[str]()
    if len(ues) == 1:
        for each in (fixes, ranges):
            each["ue"][np.isin(each["ue"], measurements.ues.numbers(measurements.unowned))] = ues[0]
    cues = _cues(fixes, ues, ue_ids, notes)
    origin = Origin.amid(cues["position"]) if cues["in_degrees"].any() else None

    matches = _match(rows, cues, origin, measurements)
    cells = sorted(distinct_cells(list(matches.values())), key=lambda cell: cell.id)
    if origin and (cell := next((cell for cell in cells if cell.x_m is not None), None)):
        raise InputError(
            f"cell {cell.id} is placed in metres and the fixes in degrees; give it a latitude and longitude"
        )
    cell_ids = [cell.id for cell in cells]
    notes += contradictions.heard_twice_at_once(rows, cell_ids)
    notes += contradictions.heard_far_apart(contradictions.where_heard(rows, cues), rough_metres(cues), cell_ids)

    rows = _as_reports(rows, notes)
    range_cells = _numbers(find_cells(list(measurements.cells), matches), cell_ids)
    _check_clocks(rows, {"cues": cues, "ranges": ranges}, notes)
    ranges = aiding.joined_ranges(aiding.ranges_on_reports(rows, notes), ranges, range_cells, ues, notes)
    handovers = aiding.settled_handovers(measurements.handovers.take(), rows, ues, notes)

    logs_only = all(finding.kind != Kind.MEASUREMENTS for finding in measurements.findings)
    given = SiteFile(cells=tuple(cells), add_cells=True, origin=origin, reporting="strongest" if logs_only else None)
    ue, of_cell = Labels(ue_ids, rows["ue"]), Labels(cell_ids, rows["cell"])
    table = ReportRows(folder, ue, rows["time_s"], of_cell, rows["beam"], rows["rsrp_dbm"])
    site = SiteFile.model_validate(given.completed(folder.resolve().name, table).model_dump())
    listed = len({match.notes.id for match in matches.values() if match.where != UNLISTED})
    return ImportedSite(site, listed, cell_ids, ue_ids, rows, cues, ranges, handovers, notes)


def _cells_alone(folder: Path, measurements: Measurements) -> ImportedSite:
    others = [finding for finding in measurements.findings if finding.kind not in (Kind.CELL_TABLE, Kind.LEFT_OUT)]
    if silent := [finding.path for finding in others if NO_REPORTS in finding.notes]:
        raise InputError(f"{silent[0]}: {NO_REPORTS}")
    if not (others or measurements.listed) and (last := measurements.findings[-1]).kind == Kind.LEFT_OUT:
        raise InputError(f"{last.path}: {last.notes[0]}, so nothing was written")
    if others or not measurements.listed:
        lacks_levels = others and all(finding.kind not in (Kind.MEASUREMENTS, Kind.LOG) for finding in others)
        hint = ". Add a file of levels, or name their column with --column rsrp=NAME" if lacks_levels else ""
        raise InputError(f"no file has a measurement that can be used, so nothing was written{hint}")
    cells = distinct_cells(measurements.listed)
    return ImportedSite(SiteFile(name=folder.resolve().name, cells=tuple(cells)), len(cells))


def _cues(fixes: Records, ues: Ints, ue_ids: list[str], notes: list[str]) -> Records:
    with_reports = np.isin(fixes["ue"], ues)
    if not with_reports.all():
        strangers = ", ".join(ue_ids[ue] for ue in np.unique(fixes["ue"][~with_reports])[:5])
        count = (~with_reports).sum()
        notes.append(f"Dropped {count:,} fixes of UEs with no reports ({strangers}). A track needs a ue column")
    fixes = without_quick_repeats(by_ue_and_time(fixes[with_reports]))
    if 0 < fixes["in_degrees"].sum() < len(fixes):
        raise InputError("some files have positions in degrees and others in metres; import them apart")
    if (frozen := is_frozen(fixes)).any():
        notes.append(f"Dropped {frozen.sum():,} frozen fixes, which repeat a position that the UE had left")
    cues = fixes[~frozen]
    if len(cues) > 2 and changes(cues, "position").sum() == 1:
        notes.append(
            "Every cue is at one position. If the UE moved, its fix was frozen: pass --column lat= --column lon="
        )
    return cues


def _match(
    rows: Records, cues: Records, origin: Origin | None, measurements: Measurements
) -> dict[HeardCell, ListedCell]:
    """Numbers the rows' cells in the order of their ids."""
    settled = settle_cells(rows, list(measurements.cells), measurements.listed)
    places = contradictions.where_heard(rows, cues) if origin and measurements.listed else {}
    cues_m = origin.to_metres(cues["position"]) if origin else cues["position"]
    middle_m = {settled[cell]: np.median(cues_m[near], axis=0) for cell, near in places.items()}

    def distance_m(heard: HeardCell, cell: CellNotes) -> float:
        if origin is None or cell.lat is None:
            return math.nan
        return math.dist(origin.to_metres(np.array([cell.lat, cell.lon])), middle_m.get(heard, (0, 0)))

    heard = [settled[cell] for cell in np.flatnonzero(np.bincount(rows["cell"]))]
    matches = match_cells(heard, measurements.listed, distance_m)
    ids = [matches[cell].notes.id if cell in matches else None for cell in settled]
    rows["cell"] = _numbers(ids, sorted({match.notes.id for match in matches.values()}))[rows["cell"]]
    return matches


def _numbers(ids: list[str | None], cell_ids: list[str]) -> Ints:
    numbers: dict[str | None, int] = {name: place for place, name in enumerate(cell_ids)}
    return np.array([numbers.get(name, -1) for name in ids], np.int32)


def _as_reports(rows: Records, notes: list[str]) -> Records:
    """Of a beam that is in one report twice, the first row stays."""
    if moved := sweeps.spread_whole_seconds(rows):
        notes.append(f"Stamps are whole seconds, so {moved:,} further scans were spread evenly over their second")
    sweeps.stamp_sweeps(rows)
    kept, differing = 0, 0
    for piece in sweeps.pieces(rows):
        piece = piece[np.lexsort((piece["beam"], piece["cell"], piece["time_s"], piece["ue"]))]
        first = changes(piece, "ue", "time_s", "cell", "beam")
        differing += int((~first & (piece["rsrp_dbm"] != piece["rsrp_dbm"][first][np.cumsum(first) - 1])).sum())
        rows[kept : kept + first.sum()] = piece[first]
        kept += int(first.sum())
    if kept < len(rows):
        notes.append(f"Dropped {len(rows) - kept:,} rows that repeat a beam of their report")
    if differing:
        notes.append(
            f"  {differing:,} of them have another level: a cell is heard twice at once. {contradictions.TELL_APART}"
        )
    return rows[:kept]


def _check_clocks(rows: Records, tables: dict[str, Records], notes: list[str]) -> None:
    first_s, last_s = rows["time_s"].min() - OTHER_CLOCK_S, rows["time_s"].max() + OTHER_CLOCK_S
    for name, table in tables.items():
        if len(table) and not ((table["time_s"] >= first_s) & (table["time_s"] <= last_s)).any():
            notes.append(f"No {name} fall within the time of the reports; check that the files share a clock and zone")
