"""`site.json`. What it leaves out comes from the reports."""

import json
import logging
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from xapp.data.errors import InputError, describe
from xapp.data.files.report_files import ReportRows
from xapp.data.reports import MIN_RSRP_DBM, Reports, plausible_rsrp
from xapp.data.site import MAX_BEAMS_PER_CELL, CellNotes, Reporting, Site, SiteNotes
from xapp.data.tables.text import read_text

log = logging.getLogger(__name__)

SITE_FILE = "site.json"
SSB_BEAMS = 64


class SiteFile(SiteNotes):
    cells: tuple[CellNotes, ...] = ()
    add_cells: bool = False  # Also take the cells and beams that only the reports name.

    def completed(self, name: str, rows: ReportRows) -> Site:
        """Logs what it had to work out."""
        heard, last_beam = plausible_rsrp(rows.rsrp_dbm), np.full(len(rows.cell.names), -2)
        # One wrong row must not give a cell hundreds of beams.
        believable = np.bincount(rows.beam[heard & (rows.beam >= 0)], minlength=MAX_BEAMS_PER_CELL) >= 3
        believable[:SSB_BEAMS] = True
        np.maximum.at(last_beam, rows.cell.index[heard], np.where(believable[rows.beam], rows.beam, -1)[heard])
        beams = {
            cell: max(1, last + 1) for cell, last in zip(rows.cell.names, last_beam.tolist(), strict=True) if last > -2
        }
        if not beams and not self.cells:
            raise InputError(f"{rows.path}: no row has an RSRP that a UE could report")
        given = self.model_dump(exclude_none=True, exclude={"cells", "add_cells"})
        listed = {cell.id for cell in self.cells}
        added = [cell for cell in beams if cell not in listed and (self.add_cells or not listed)]
        cells: list[dict[str, Any]] = [
            cell.model_dump(exclude_none=True) | {"beams": self._beams_of(cell, beams.get(cell.id, 1))}
            for cell in (*self.cells, *(CellNotes(id=cell) for cell in added))
        ]
        floor_dbm = float(np.floor(rows.rsrp_dbm[heard].min())) if heard.any() else MIN_RSRP_DBM
        try:
            site = Site.model_validate(
                {"name": name, "floor_dbm": floor_dbm, "reporting": "probed", "cells": cells} | given
            )
        except ValidationError as error:
            raise InputError(f"{rows.path}: {describe(error)}") from error
        if self.reporting is None:
            site = site.model_copy(update={"reporting": _guess_reporting(rows.start_of(site), site)})
        for key in sorted({"floor_dbm", "reporting"} - given.keys()):
            log.info("Worked out from the reports: %s = %s", key, getattr(site, key))
        if added:
            log.info(
                "Worked out from the reports: cells (and beams) = %s", ", ".join(f"{n} ({beams[n]})" for n in added)
            )
        return site

    def _beams_of(self, cell: CellNotes, heard: int) -> int:
        if cell.beam_azimuths_deg:
            return len(cell.beam_azimuths_deg)
        return max(cell.beams or 1, heard) if self.add_cells else cell.beams or heard

    def to_bytes(self) -> bytes:
        return (
            json.dumps(self.model_dump(mode="json", exclude_defaults=True), indent=1, ensure_ascii=False).encode()
            + b"\n"
        )


def read_site_file(path: Path) -> SiteFile:
    try:
        content = json.loads(read_text(path), object_pairs_hook=lambda pairs: _object(path, pairs))
        if not isinstance(content, dict):
            raise InputError(f"{path}: must hold one JSON object, with the site's cells")
        return SiteFile.model_validate(content)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: is not valid JSON: {error.msg}") from error
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error)}") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: is not valid JSON: {error}") from error


def _object(path: Path, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if (name := key.strip().lower()) in content:
            raise InputError(f"{path}: has the key {name} twice in one object")
        if isinstance(value, str):
            value = value.strip().lower() if name == "reporting" else value.strip()
        content[name] = value
    return content


def _guess_reporting(reports: Reports, site: Site) -> Reporting:
    """A UE's best beams recur from one report to the next far above chance. Probed beams do not."""
    report, beams = reports.report_of_entry, site.beam_count
    key = report * beams + reports.beam
    followed = np.append(np.diff(reports.ue) == 0, False)[report]
    if not followed.any():
        return "probed"
    recurs = np.isin(key + beams, key)[followed].mean()
    chance = (np.bincount(reports.beam) / len(reports))[reports.beam].mean()
    return "strongest" if recurs - chance > 0.25 * (1 - chance) and chance < 0.95 else "probed"
