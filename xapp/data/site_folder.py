"""A site folder: `site.json`, reports and cues. What `site.json` leaves out comes from the reports."""

import json
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from xapp.data.errors import InputError, describe
from xapp.data.geo import Origin
from xapp.data.report_files import ReportRows, read_cues, read_report_rows
from xapp.data.reports import MIN_RSRP_DBM, Cues, Reports, plausible_rsrp
from xapp.data.site import Reporting, Site
from xapp.data.text import read_text

log = logging.getLogger(__name__)

_SUFFIXES = (".parquet", ".csv", ".tsv", ".csv.gz", ".tsv.gz")


@dataclass(frozen=True)
class SiteData:
    """Everything that training may see."""

    site: Site
    reports: Reports
    cues: Cues


def read_site_folder(folder: Path) -> SiteData:
    rows = read_report_rows(require_table(folder, "reports"))
    site = _read_site(folder, rows)
    reports = rows.for_site(site)
    cues, origin = Cues.none(), site.origin
    if cues_path := find_table(folder, "cues"):
        cues, origin = read_cues(cues_path, reports.ue_ids, origin)
    if origin is None and (placed := [cell for cell in site.cells if cell.lat is not None]):
        if len(cues):
            raise InputError(f"{folder}: cells are in degrees and cues in metres, so site.json needs an origin")
        origin = Origin.model_validate({"lat": placed[0].lat, "lon": placed[0].lon})
    site = site.model_copy(update={"origin": origin})
    return SiteData(site, reports.take(np.flatnonzero(reports.sizes)), cues)


def find_table(folder: Path, stem: str) -> Path | None:
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder")
    names = {stem + suffix for suffix in _SUFFIXES}
    found = sorted(path for path in folder.iterdir() if path.name.lower() in names)
    if len(found) > 1:
        raise InputError(f"{folder}: has both {found[0].name} and {found[1].name}; keep one")
    return found[0] if found else None


def require_table(folder: Path, stem: str) -> Path:
    path = find_table(folder, stem)
    if path is None:
        raise InputError(f"{folder}: has no {stem}.parquet or {stem}.csv")
    return path


def _read_site(folder: Path, rows: ReportRows) -> Site:
    path = folder / "site.json"
    given = _read_object(path) if path.exists() else {}
    heard_dbm = rows.rsrp_dbm[plausible_rsrp(rows.rsrp_dbm)]
    last_beam = np.zeros(len(rows.cell.names), int)
    np.maximum.at(last_beam, rows.cell.index, rows.beam)
    found = {
        "name": folder.resolve().name,
        "floor_dbm": float(np.floor(heard_dbm.min())) if len(heard_dbm) else MIN_RSRP_DBM,
        "reporting": "probed",
        "cells": [{"id": name, "beams": int(last) + 1} for name, last in zip(rows.cell.names, last_beam, strict=True)],
    }
    try:
        site = Site.model_validate(found | given)
    except ValidationError as error:
        raise InputError(f"{path if given else rows.path}: {describe(error)}") from error
    if "reporting" not in given:
        site = site.model_copy(update={"reporting": _guess_reporting(rows.for_site(site), site)})
    shown = {"floor_dbm": site.floor_dbm, "reporting": site.reporting, "cells": found["cells"]}
    for key in sorted(shown.keys() - given.keys()):
        log.info("Worked out from the reports: %s = %s", key, json.dumps(shown[key], ensure_ascii=False))
    return site


def _read_object(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: is not valid JSON: {error.msg}") from error
    if not isinstance(content, dict):
        raise InputError(f"{path}: must hold one JSON object, with the site's cells")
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
