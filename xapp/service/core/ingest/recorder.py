"""Hands what arrives to the recording, once a second and off the ingest threads."""

import logging
from collections import deque
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from xapp.data.errors import InputError
from xapp.data.files.model_folder import write_atomically
from xapp.data.files.recording import SCHEMAS, Recording, table_of
from xapp.data.files.site_file import SITE_FILE, SiteFile
from xapp.data.reports import plausible_rsrp
from xapp.data.site import MAX_BEAMS_PER_CELL, WHOLE_CELL, SiteNotes
from xapp.service.core.ingest.submissions import Submission
from xapp.service.metrics import Metrics
from xapp.service.settings import Settings

log = logging.getLogger(__name__)

MOST_WAITING_ROWS = 1_000_000  # Kept while the folder cannot be written; older ones are then lost.


class Recorder:
    def __init__(self, folder: Path, site: SiteNotes | None, settings: Settings, metrics: Metrics) -> None:
        self._settings, self._metrics, self._failing = settings, metrics, False
        self._arrived: deque[Submission] = deque()
        self._unwritten = {name: schema.empty_table() for name, schema in SCHEMAS.items()}
        try:
            self._recording = Recording(folder, round(1e6 * settings.record_max_mb))
            if site and (settings.site or not (folder / SITE_FILE).exists()):
                _describe(folder, site)
        except OSError as error:
            raise InputError(f"--record {folder}: cannot be written: {error.strerror}") from error

    def add(self, submissions: Sequence[Submission]) -> None:
        self._arrived.extend(submissions)

    def flush(self) -> None:
        if arrived := [self._arrived.popleft() for _ in range(len(self._arrived))]:
            for name, rows in ({"reports": self._reports(arrived)} | _other_tables(arrived)).items():
                table = pa.concat_tables([self._unwritten[name], rows])
                self._metrics.recorded.labels("lost").inc(max(0, len(table) - MOST_WAITING_ROWS))
                self._unwritten[name] = table[-MOST_WAITING_ROWS:]
        if not (count := sum(map(len, self._unwritten.values()))):
            return
        try:
            self._recording.append(self._unwritten)
        except OSError as error:
            if not self._failing:
                log.error("The recording cannot be written, and waits in memory: %s", error)
            self._failing = True
            return
        self._unwritten, self._failing = {name: table[:0] for name, table in self._unwritten.items()}, False
        self._metrics.recorded.labels("written").inc(count)
        self._metrics.recording_bytes.set(self._recording.size_bytes)

    def _reports(self, submissions: Sequence[Submission]) -> pa.Table:
        def joined(name: str) -> list[object]:
            return [value for submission in submissions for value in getattr(submission, name)]

        report = np.repeat(np.arange(sum(len(each.ue) for each in submissions)), np.array(joined("sizes"), int))
        cell = [each if isinstance(each, str) and self._settings.is_id(each) else None for each in joined("cell")]
        beam, rsrp_dbm = np.array(joined("beam"), np.int64), np.array(joined("rsrp_dbm"), float)
        usable = (
            plausible_rsrp(rsrp_dbm) & (beam < MAX_BEAMS_PER_CELL) & np.array([each is not None for each in cell], bool)
        )
        columns = (
            np.array(joined("time_s"), float)[report[usable]],
            pa.array(joined("ue"), pa.string()).take(report[usable]),
            pa.array(cell, pa.string()).filter(usable),
            pa.array(beam[usable].astype(np.int16), mask=beam[usable] == WHOLE_CELL),
            rsrp_dbm[usable].astype(np.float32),
        )
        return table_of("reports", columns)


def _describe(folder: Path, site: SiteNotes) -> None:
    path, content = folder / SITE_FILE, SiteFile.model_validate(site.model_dump() | {"add_cells": True}).to_bytes()
    if path.exists() and (before := path.read_bytes()) != content:
        write_atomically(path.with_suffix(".replaced.json"), before)
    write_atomically(path, content)


def _other_tables(submissions: Sequence[Submission]) -> dict[str, pa.Table]:
    rows: dict[str, list[tuple[object, ...]]] = {"cues": [], "ranges": [], "handovers": []}
    for each in submissions:
        rows["cues"] += ((time_s, ue, *cue) for ue, time_s, cue in each.cues)
        rows["ranges"] += ((each.time_s[n], each.ue[n], cell, range_m) for n, cell, range_m in each.ranges)
        rows["handovers"] += ((each.time_s[n], each.ue[n], previous_ue) for n, previous_ue in each.handovers)
    return {
        name: table_of(name, [[row[n] for row in own] for n in range(len(SCHEMAS[name]))]) for name, own in rows.items()
    }
