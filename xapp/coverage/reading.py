"""Reports in chunks of whole connections, however large their file is and however its rows are ordered.

Rows wait in temporary files that have no name, so nothing is left behind after a kill.
"""

import logging
import os
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xapp.data.arrays import Floats, Ints, Records, nearest_in_group, starts_of
from xapp.data.connections import Connections, Handovers, joined_ids
from xapp.data.errors import InputError
from xapp.data.files.aiding_files import RangeRows, read_handovers
from xapp.data.files.report_files import read_cues, read_times
from xapp.data.files.site_folder import find_table, holds_tables, require_table
from xapp.data.reports import MAX_RANGE_M, MAX_RSRP_DBM, MIN_RSRP_DBM, Cues, Reports, plausible_rsrp
from xapp.data.site import MAX_BEAMS_PER_CELL, UNKNOWN_BEAM, UNKNOWN_CELL, Site
from xapp.data.tables.columns import Labels, Table
from xapp.data.tables.reader import read_chunks
from xapp.data.tables.text import Progress

log = logging.getLogger(__name__)

CHUNK_ROWS = 1_000_000  # About 100,000 reports: enough to fill the tracker's batches.
CUE_LASTS_S, WIDEST_CUE_M = 1.0, 50.0
# `index` is a beam's with an RSRP as its value, or a cell's with a range.
_ROW = np.dtype([("ue", np.int32), ("time_s", np.float64), ("index", np.int16), ("value", np.float32)])


@dataclass(frozen=True)
class Chunk:
    reports: Reports  # Sorted by connection and time. None is empty.
    handed_over: Ints | None  # The first reports after handovers; None if no table lists any.
    cued_m: Floats  # [report, 2], NaN where no cue is near
    share: float  # Of all rows.


class _RowFile:
    """Rows on disk: appended in any order, then dealt into chunks by their UE."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115  (see `close`)
        self.rows_of_ue: Ints = np.zeros(0, np.int64)
        self._start: Ints = np.zeros(1, np.int64)

    def append(self, ue: Ints, time_s: Floats, index: Ints, value: Floats) -> None:
        self._file.write(np.rec.fromarrays((ue, time_s, index, value), dtype=_ROW).tobytes())
        counts = np.bincount(ue, minlength=len(self.rows_of_ue))
        counts[: len(self.rows_of_ue)] += self.rows_of_ue
        self.rows_of_ue = counts

    def deal(self, chunk_of_ue: Ints) -> None:
        sizes = np.bincount(chunk_of_ue[: len(self.rows_of_ue)], self.rows_of_ue, int(chunk_of_ue.max()) + 1)
        self._start = starts_of(sizes.astype(np.int64))
        unsorted, self._file, end = self._file, tempfile.TemporaryFile(), self._start[:-1].copy()  # noqa: SIM115
        with unsorted:
            unsorted.seek(0)
            while len(rows := np.frombuffer(unsorted.read(CHUNK_ROWS * _ROW.itemsize), _ROW)):
                chunk = chunk_of_ue[rows["ue"]]
                order = np.argsort(chunk, kind="stable")
                numbers, first = np.unique(chunk[order], return_index=True)
                for number, own in zip(numbers.tolist(), np.split(rows[order], first[1:]), strict=True):
                    self._file.seek(end[number] * _ROW.itemsize)
                    self._file.write(own.tobytes())
                    end[number] += len(own)
        self._file.flush()

    def read(self, chunk: int) -> Records:
        first, last = (self._start[chunk : chunk + 2] * _ROW.itemsize).tolist()
        return np.frombuffer(os.pread(self._file.fileno(), last - first, first), _ROW)

    def close(self) -> None:
        self._file.close()


class Traffic:
    """A reports table or a folder of tables, ready to be read a chunk at a time from any thread."""

    def __init__(self, path: Path, site: Site, beams: _RowFile, ranges: _RowFile, progress: Progress) -> None:
        self._path, self._site, self._beams, self._ranges = path, site, beams, ranges
        self._handovers, self._cues, is_folder = Handovers.none(), Cues.none(), holds_tables(path)
        ues = _store_beams(require_table(path, "reports") if is_folder else path, site, beams, progress)
        self._ue_ids = list(ues)
        if is_folder:
            if table := find_table(path, "ranges"):
                _store_ranges(table, site, ues, ranges, progress)
            if table := find_table(path, "handovers"):
                self._handovers = read_handovers(table, self._ue_ids)
            self._cues = _usable_cues(path, site, self._ue_ids)
        self._chunk_of_ue = _chunk_of_ue(
            np.pad(beams.rows_of_ue, (0, len(ues) - len(beams.rows_of_ue))), self._handovers
        )
        beams.deal(self._chunk_of_ue)
        ranges.deal(self._chunk_of_ue)

    def __len__(self) -> int:
        return int(self._chunk_of_ue.max()) + 1

    @property
    def lists_handovers(self) -> bool:
        return len(self._handovers) > 0

    def chunk(self, number: int) -> Chunk:
        rows, ranges = self._beams.read(number), self._ranges.read(number)
        heard = Reports.from_rows(self._ue_ids, rows["ue"], rows["time_s"], rows["index"], rows["value"])
        if len(ranges):
            cells = Labels([cell.id for cell in self._site.cells], ranges["index"].astype(np.int64))
            given = RangeRows(self._path, ranges["ue"].astype(np.int64), ranges["time_s"], cells, ranges["value"])
            heard = given.added_to(heard, self._site)
        own = self._chunk_of_ue[self._handovers.ue] == number
        connections = Connections.of(heard, Handovers(*(column[own] for column in vars(self._handovers).values())))
        reports, cues = connections.reports, self._cues.take(self._chunk_of_ue[self._cues.ue] == number)
        changed_id = (np.diff(heard.ue[connections.source]) != 0) & (np.diff(reports.ue) == 0)
        nearest, apart_s = nearest_in_group(cues.ue, cues.time_s, heard.ue[connections.source], reports.time_s)
        cued_m = np.full((len(reports), 2), np.nan)
        cued_m[apart_s <= CUE_LASTS_S] = cues.position_m[nearest[apart_s <= CUE_LASTS_S]]
        handed_over = np.flatnonzero(changed_id) + 1 if self.lists_handovers else None
        return Chunk(reports, handed_over, cued_m, len(rows) / int(self._beams.rows_of_ue.sum()))


@contextmanager
def open_traffic(path: Path, site: Site, progress: Progress = lambda count: None) -> Iterator[Traffic]:
    """`progress` is told how many more bytes have been read."""
    with closing(_RowFile()) as beams, closing(_RowFile()) as ranges:
        yield Traffic(path, site, beams, ranges, progress)


def _tables(path: Path, required: Sequence[str], progress: Progress) -> Iterator[Table]:
    table = None
    for table in read_chunks(path, required.__contains__, lambda name: True, progress):
        if missing := [name for name in required if not table.has(name)]:
            raise InputError(f"{table.path}: has no column {', '.join(missing)}; it needs {', '.join(required)}")
        if len(table):
            yield table
    if table is None:
        raise InputError(f"{path}: has no header row with the columns {', '.join(required)}")
    for remark in table.source.remarks:
        log.warning("%s: %s", path, remark)


def _store_beams(path: Path, site: Site, file: _RowFile, progress: Progress) -> dict[str, int]:
    """Returns the number that each UE's id was given."""
    ues, left_out, strangers = dict[str, int](), Counter[str](), set[str]()
    for table in _tables(path, ("time_s", "ue", "cell", "beam", "rsrp_dbm"), progress):
        ue, cell, rsrp_dbm = table.labels("ue"), table.labels("cell"), table.numbers("rsrp_dbm")
        beam = site.find_beams(
            site.find_cells(cell.names)[cell.index], table.whole_numbers("beam", MAX_BEAMS_PER_CELL - 1)
        )
        strangers |= set(cell.names) - site.cell_index.keys()
        left_out["name cells that the site lacks ({})"] += int((beam == UNKNOWN_CELL).sum())
        left_out["name beams that their cell lacks"] += int((beam == UNKNOWN_BEAM).sum())
        left_out[f"have no RSRP from {MIN_RSRP_DBM:.0f} to {MAX_RSRP_DBM:.0f} dBm"] += (~plausible_rsrp(rsrp_dbm)).sum()
        number = np.array([ues.setdefault(name, len(ues)) for name in ue.names])[ue.index]
        usable = (beam >= 0) & plausible_rsrp(rsrp_dbm)
        file.append(number[usable], read_times(table)[usable], beam[usable], rsrp_dbm[usable])
    some = ", ".join(sorted(strangers)[:5]) + (", ..." if len(strangers) > 5 else "")
    causes = "; ".join(f"{count:,} rows {cause.format(some)}" for cause, count in left_out.items() if count)
    if not file.rows_of_ue.any():
        raise InputError(f"{path}: no row can be used: {causes}" if causes else f"{path}: has no rows")
    if causes:
        log.warning("%s: left out: %s", path, causes)
    return ues


def _store_ranges(path: Path, site: Site, ues: dict[str, int], file: _RowFile, progress: Progress) -> None:
    left_out = 0
    for table in _tables(path, ("time_s", "ue", "cell", "range_m"), progress):
        ue, cell, range_m = table.labels("ue"), table.labels("cell"), table.numbers("range_m")
        table.require("range_m", ~(np.abs(range_m - MAX_RANGE_M / 2) > MAX_RANGE_M / 2), f"from 0 to {MAX_RANGE_M:.0f}")
        number = np.array([ues.get(name, -1) for name in ue.names])[ue.index]
        index = site.find_cells(cell.names)[cell.index]
        usable = (number >= 0) & (index >= 0)
        left_out += int((~usable).sum())
        file.append(number[usable], read_times(table)[usable], index[usable], range_m[usable])
    if left_out:
        log.warning("%s: left out %d ranges of UEs with no reports, or to cells that the site lacks", path, left_out)


def _usable_cues(folder: Path, site: Site, ue_ids: Sequence[str]) -> Cues:
    """They only serve to check the cell table, so the report is made without them if need be."""
    try:
        path = find_table(folder, "cues")
        cues, origin = read_cues(path, ue_ids, site.origin) if path else (Cues.none(), site.origin)
    except InputError as error:
        log.warning("The cues are not used: %s", error)
        return Cues.none()
    if origin != site.origin:
        log.warning("The cues are not used: %s is in degrees, but the model's site has no origin", path)
        return Cues.none()
    return cues.take(~(cues.sigma_m > WIDEST_CUE_M))


def _chunk_of_ue(rows_of_ue: Ints, handovers: Handovers) -> Ints:
    """Ids that handovers join stay together. Every chunk has rows."""
    group = joined_ids(len(rows_of_ue), handovers.ue, handovers.previous_ue)
    rows = np.bincount(group, rows_of_ue).astype(np.int64)
    block = np.where(rows > 0, starts_of(rows)[:-1] // CHUNK_ROWS, 0)
    return np.asarray(np.unique(block, return_inverse=True)[1][group])
