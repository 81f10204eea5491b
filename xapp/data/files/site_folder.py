"""A site folder: `site.json`, reports, cues, ranges and handovers."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xapp.data.connections import Connections, Handovers
from xapp.data.errors import InputError
from xapp.data.files.aiding_files import read_handovers, read_range_rows
from xapp.data.files.long_logs import CUED_PREFERENCE, Sample
from xapp.data.files.report_files import read_cues, read_report_rows, read_reports
from xapp.data.files.site_file import SITE_FILE, SiteFile, read_site_file
from xapp.data.geo import Origin
from xapp.data.reports import Cues, Reports
from xapp.data.site import Site
from xapp.data.tables.reader import Rows

log = logging.getLogger(__name__)

_SUFFIXES = (".parquet", ".csv", ".tsv", ".csv.gz", ".tsv.gz")


@dataclass(frozen=True)
class SiteData:
    """Everything that training may see."""

    site: Site
    reports: Reports  # Their `ue` counts connections, and so does that of the cues.
    cues: Cues
    share: float = 1.0  # Of the log, that these are.

    def split_at(self, time_s: float) -> tuple["SiteData", "SiteData"]:
        """What came before that time, and the rest."""
        late, late_cues = self.reports.time_s >= time_s, self.cues.time_s >= time_s
        return (
            SiteData(self.site, self.reports.take(np.flatnonzero(~late)), self.cues.take(~late_cues), self.share),
            SiteData(self.site, self.reports.take(np.flatnonzero(late)), self.cues.take(late_cues), self.share),
        )


def read_site_folder(folder: Path) -> SiteData:
    """Of a long log, only a sample is read."""
    sample = Sample(_tables(folder, "cues"), find_table(folder, "handovers"))
    rows = read_report_rows(require_table(folder, "reports"), sample.draw)
    follow: Rows = sample.follow if sample.share < 1 else iter
    if sample.share < 1:
        log.warning(
            "%s: uses %.0f%% of the rows, since more would cost time and memory and add little. Left out are whole "
            "connections, drawn evenly over the site and over time; those with a cue are %g times as likely to stay",
            rows.path,
            100 * sample.share,
            CUED_PREFERENCE,
        )
    given = read_site_file(folder / SITE_FILE) if (folder / SITE_FILE).exists() else SiteFile()
    site = given.completed(folder.resolve().name, rows)
    reports = rows.for_site(site)
    cues, origin = Cues.none(), site.origin
    # A recording's own cues may have a file of the user's beside them.
    parts = [path for path in _tables(folder, "cues") if path.is_dir()]
    for path in (*_only([path for path in _tables(folder, "cues") if path not in parts]), *parts):
        more, later = read_cues(path, reports.ue_ids, origin, origin != site.origin, follow)
        if later != origin and (len(cues) or any(cell.x_m is not None for cell in site.cells)):
            raise InputError(
                f"{path}: is in degrees, but cells or other cues are in metres, so site.json needs an origin"
            )
        cues, origin = Cues.join([cues, more]), later
    if origin is None and (placed := [cell for cell in site.cells if cell.lat is not None]):
        if len(cues):
            raise InputError(f"{folder}: cells are in degrees and cues in metres, so site.json needs an origin")
        origin = Origin.model_validate({"lat": placed[0].lat, "lon": placed[0].lon})
    site = site.model_copy(update={"origin": origin})
    if levels := int((reports.beam >= site.beam_count).sum()):
        log.warning(
            "%s: left out %d rows that name no beam of a cell with several; only tracking uses those", rows.path, levels
        )
    reports = reports.without_cell_levels(site.beam_count)
    reports, handovers = _with_aiding(reports.take(np.flatnonzero(reports.sizes)), folder, site, follow)
    connections = Connections.of(reports, handovers)
    return SiteData(site, connections.reports, connections.cues(reports, cues), sample.share)


def read_traffic(path: Path, site: Site) -> tuple[Reports, Handovers]:
    """A reports table or, from a folder, its reports with their ranges, and its handovers."""
    if not holds_tables(path):
        return read_reports(path, site), Handovers.none()
    return _with_aiding(read_reports(require_table(path, "reports"), site), path, site)


def holds_tables(path: Path) -> bool:
    """Whether this is a folder of tables. Any other folder holds the Parquet parts of one."""
    return path.is_dir() and (bool(_tables(path, "reports")) or not any(path.glob("*.parquet")))


def _with_aiding(reports: Reports, folder: Path, site: Site, rows: Rows = iter) -> tuple[Reports, Handovers]:
    if ranges := find_table(folder, "ranges"):
        reports = read_range_rows(ranges, reports.ue_ids, rows).added_to(reports, site)
    handovers = find_table(folder, "handovers")
    return reports, read_handovers(handovers, reports.ue_ids, rows) if handovers else Handovers.none()


def find_table(folder: Path, stem: str) -> Path | None:
    return next(iter(_only(_tables(folder, stem))), None)


def _tables(folder: Path, stem: str) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder")
    names = {stem + suffix for suffix in _SUFFIXES}
    return sorted(path for path in folder.iterdir() if path.name.lower() in names and not _is_empty_folder(path))


def _only(found: list[Path]) -> list[Path]:
    if len(found) > 1:
        raise InputError(f"{found[0].parent}: has both {found[0].name} and {found[1].name}; keep one")
    return found


def _is_empty_folder(path: Path) -> bool:
    """A recording's cues may all have been rotated out."""
    return path.is_dir() and not any(path.iterdir())


def require_table(folder: Path, stem: str) -> Path:
    path = find_table(folder, stem)
    if path is None:
        raise InputError(f"{folder}: has no {stem}.parquet or {stem}.csv")
    return path
