"""The site folder that an import ends in."""

import logging
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from xapp.data.arrays import Records
from xapp.data.columns import Labels
from xapp.data.errors import InputError
from xapp.data.geo import Origin
from xapp.data.model_folder import write_atomically
from xapp.data.recording import SCHEMAS, parquet_bytes, table_of
from xapp.data.report_files import ReportRows
from xapp.data.site import WHOLE_CELL, CellNotes
from xapp.data.site_file import SITE_FILE, SiteFile
from xapp.data.site_folder import find_table
from xapp.importing.cell_tables import UNLISTED, ListedCell, distinct_cells, match_cells
from xapp.importing.gathering import CELL_TABLE, LOG, TRACK, Gathered
from xapp.importing.sweeps import ROWS_AT_ONCE, stamp_sweeps

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Summary:
    cells: int
    listed_cells: int
    rows: int = 0
    repeated_rows: int = 0
    reports: int = 0
    ues: int = 0
    cues: int = 0


def files_in_the_way(folder: Path) -> list[Path]:
    if not folder.exists():
        return []
    found = (find_table(folder, "reports"), find_table(folder, "cues"), folder / SITE_FILE)
    return [path for path in found if path and path.exists()]


def write_site_folder(folder: Path, gathered: Gathered) -> Summary:
    rows, cues, listed = gathered.harvest.take_rows(), gathered.harvest.take_cues(), gathered.listed
    if not len(rows):
        if not listed or any(finding.kind != CELL_TABLE for finding in gathered.findings):
            raise InputError("no file has a measurement that can be used, so nothing was written")
        cells = distinct_cells(listed)
        _replace(folder, {SITE_FILE: SiteFile(name=folder.resolve().name, cells=tuple(cells)).to_bytes()})
        return Summary(len(cells), len(cells))

    ue_ids, taken = list(gathered.harvest.ues), len(rows)
    if rows["ue"][0] == rows["ue"][-1]:
        cues["ue"][np.isin(cues["ue"], gathered.harvest.ues.numbers(gathered.unowned_tracks))] = rows["ue"][0]
    with_reports = np.isin(cues["ue"], rows["ue"])
    if not with_reports.all():
        strangers = ", ".join(ue_ids[ue] for ue in np.unique(cues["ue"][~with_reports])[:5])
        log.warning(
            "Left out %d fixes of UEs with no reports (%s). A track needs a ue column", (~with_reports).sum(), strangers
        )
    cues = cues[with_reports]
    if 0 < cues["in_degrees"].sum() < len(cues):
        raise InputError("some files have positions in degrees and others in metres; import them apart")
    origin = Origin.amid(cues["position"]) if cues["in_degrees"].any() else None
    cells, matched = _name_cells(rows, list(gathered.harvest.cells), listed, origin)
    if origin and (cell := next((cell for cell in cells if cell.x_m is not None), None)):
        raise InputError(
            f"cell {cell.id} is placed in metres and the fixes in degrees; give it a latitude and longitude"
        )
    stamp_sweeps(rows)
    rows = _without_repeats(rows)

    logs_only = all(finding.kind in (LOG, CELL_TABLE, TRACK) for finding in gathered.findings)
    notes = SiteFile(cells=tuple(cells), add_cells=True, origin=origin, reporting="strongest" if logs_only else None)
    cell_ids = [cell.id for cell in cells]
    table = ReportRows(
        folder,
        Labels(ue_ids, rows["ue"]),
        rows["time_s"],
        Labels(cell_ids, rows["cell"]),
        rows["beam"],
        rows["rsrp_dbm"],
    )
    site = SiteFile.model_validate(notes.completed(folder.resolve().name, table).model_dump())
    files = {"reports.parquet": _reports_file(rows, ue_ids, cell_ids), SITE_FILE: site.to_bytes()}
    _replace(folder, files | ({"cues.parquet": _cues_file(cues, ue_ids)} if len(cues) else {}))
    reports = 1 + int(((np.diff(rows["time_s"]) != 0) | (np.diff(rows["ue"]) != 0)).sum())
    return Summary(
        len(cells), matched, len(rows), taken - len(rows), reports, 1 + int((np.diff(rows["ue"]) != 0).sum()), len(cues)
    )


def _name_cells(
    rows: Records, names: list[str], listed: list[ListedCell], origin: Origin | None
) -> tuple[list[CellNotes], int]:
    """The cells that were heard, and how many of them a table lists. Renumbers the rows to match."""

    def distance_m(cell: CellNotes) -> float:
        return (
            math.hypot(*origin.to_metres(np.array([cell.lat, cell.lon])))
            if origin and cell.lat is not None
            else math.nan
        )

    heard = [names[cell] for cell in np.flatnonzero(np.bincount(rows["cell"]))]
    by_name = match_cells(heard, listed, distance_m)
    cells = sorted(distinct_cells(list(by_name.values())), key=lambda cell: cell.id)
    number = {cell.id: place for place, cell in enumerate(cells)}
    renumbered = np.array([number[by_name[name].notes.id] if name in by_name else -1 for name in names], np.int32)
    rows["cell"] = renumbered[rows["cell"]]
    return cells, len({match.notes.id for match in by_name.values() if match.where != UNLISTED})


def _without_repeats(rows: Records) -> Records:
    """Of a beam that is in one report twice, the first row stays."""
    order = np.lexsort((rows["beam"], rows["cell"], rows["time_s"], rows["ue"]))
    repeat = np.ones(len(rows), bool)
    repeat[0] = False
    for name in ("beam", "cell", "time_s", "ue"):
        values = rows[name][order]
        repeat[1:] &= values[1:] == values[:-1]
    return rows[order[~repeat]]


def _reports_file(rows: Records, ue_ids: list[str], cell_ids: list[str]) -> bytes:
    content, ues, cells = pa.BufferOutputStream(), pa.array(ue_ids, pa.string()), pa.array(cell_ids, pa.string())
    with pyarrow.parquet.ParquetWriter(content, SCHEMAS["reports"], compression="zstd") as writer:
        for first in range(0, len(rows), ROWS_AT_ONCE):
            time_s, ue, cell, beam, rsrp_dbm = (
                rows[name][first : first + ROWS_AT_ONCE].copy() for name in SCHEMAS["reports"].names
            )
            writer.write_table(
                table_of(
                    "reports",
                    (time_s, ues.take(ue), cells.take(cell), pa.array(beam, mask=beam == WHOLE_CELL), rsrp_dbm),
                )
            )
    return bytes(content.getvalue())


def _cues_file(cues: Records, ue_ids: list[str]) -> bytes:
    names = ("lat", "lon") if cues["in_degrees"][0] else ("x_m", "y_m")
    columns = {"time_s": cues["time_s"].copy(), "ue": pa.array(ue_ids, pa.string()).take(cues["ue"].copy())}
    columns |= dict(zip(names, cues["position"].T.copy(), strict=True))
    return parquet_bytes(pa.table(columns | {"sigma_m": pa.array(cues["sigma_m"].copy(), from_pandas=True)}))


def _replace(folder: Path, files: dict[str, bytes]) -> None:
    old = files_in_the_way(folder)
    for name, content in files.items():
        write_atomically(folder / name, content)
    for path in old:
        if path.name not in files:
            path.unlink()
