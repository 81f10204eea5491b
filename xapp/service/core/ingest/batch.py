"""The submissions of one batch, joined and put into a site's numbering."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from xapp.data.arrays import Bools, Ints, starts_of
from xapp.data.connections import joined_ids
from xapp.data.files.recording import RecordedCue
from xapp.data.reports import Aiding, Reports, plausible_rsrp
from xapp.data.site import Site
from xapp.service.core.ingest.submissions import BEAM_FAULTS, INVALID_RSRP, Submission

UNSTATED_SIGMA_M = 30.0  # For a live cue that gives none.


@dataclass(frozen=True)
class Batch:
    """The reports of several submissions in one site's numbering, with their unusable beams left out."""

    reports: Reports
    previous: Ints  # [report], the UE whose track it carries on, or -1
    owner: Ints  # [report], an index into the submissions
    fault: list[str | None]  # [report], why it has no beam left

    @classmethod
    def of(cls, submissions: Sequence[Submission], site: Site) -> "Batch":
        def joined(name: str) -> Iterator[Any]:
            return chain.from_iterable(getattr(submission, name) for submission in submissions)

        rows: dict[str, int] = {}
        ue = np.array([rows.setdefault(ue, len(rows)) for ue in joined("ue")], np.int64)
        rsrp_dbm, start = np.fromiter(joined("rsrp_dbm"), float), starts_of(np.fromiter(joined("sizes"), np.int64))
        cell = site.find_cells(joined("cell"))
        beam = np.where(
            plausible_rsrp(rsrp_dbm), site.find_beams(cell, np.fromiter(joined("beam"), np.int64)), INVALID_RSRP
        )
        rsrp_dbm[beam < 0] = 0
        counts, previous = np.array([len(submission.ue) for submission in submissions]), np.full(len(ue), -1)
        first, owner = starts_of(counts), np.repeat(np.arange(len(submissions)), counts)
        for submission, at in zip(submissions, first.tolist(), strict=False):
            for report, previous_ue in submission.handovers:
                previous[at + report] = rows.setdefault(previous_ue, len(rows))
        columns = (np.fromiter(joined("time_s"), float), start, beam.astype(np.int32), rsrp_dbm.astype(np.float32))
        everything = Reports(list(rows), ue, *columns, _aiding(submissions, first, site))
        fault: list[str | None] = [None] * len(ue)
        if beam.min(initial=0) >= 0:
            return cls(everything, previous, owner, fault)
        for entry in np.flatnonzero(beam < 0).tolist():
            submissions[owner[everything.report_of_entry[entry]]].receipt.dropped_beams[BEAM_FAULTS[beam[entry]]] += 1
        usable = everything.keep_entries(beam >= 0)
        for report in np.flatnonzero(usable.sizes == 0).tolist():
            fault[report] = BEAM_FAULTS[beam[start[report]]]
        return cls(usable, previous, owner, fault)

    def of_connections(self, ues: frozenset[str]) -> Bools:
        """Which reports are of these ids, or of one that a handover joins to them."""
        if not ues:
            return np.zeros(len(self.previous), bool)
        named = np.array([ue in ues for ue in self.reports.ue_ids])
        connection = joined_ids(len(named), self.reports.ue, self.previous)[self.reports.ue]
        return np.isin(connection, connection[named[self.reports.ue] | (named[self.previous] & (self.previous >= 0))])

    def ues(self, chosen: Bools) -> list[str]:
        """The ids of some reports, each once."""
        return [self.reports.ue_ids[ue] for ue in np.unique(self.reports.ue[chosen]).tolist()]


def _aiding(submissions: Sequence[Submission], first: Ints, site: Site) -> Aiding:
    """What the site cannot use is counted in the receipts. `first` is each submission's first report."""
    ranges, cues = [], []
    for submission, at in zip(submissions, first.tolist(), strict=False):
        for report, cell, range_m in submission.ranges:
            if cell in site.cell_index:
                ranges.append((at + report, site.cell_index[cell], range_m))
            else:
                submission.receipt.dropped_ranges += 1
        for report, cue in submission.live_cues:
            if cue_m := _in_metres(cue, site):
                cues.append((at + report, cue_m))
            else:
                submission.receipt.dropped_cues += 1
    report, cell, range_m = np.array(ranges).reshape(-1, 3).T
    aiding = Aiding.of_ranges(int(first[-1]), report.astype(np.int64), cell.astype(np.int64), range_m)
    for row, cue_m in cues:
        aiding.cue_m[row] = cue_m
    return aiding


def _in_metres(cue: RecordedCue, site: Site) -> tuple[float, float, float] | None:
    sigma_m = UNSTATED_SIGMA_M if cue.sigma_m is None else cue.sigma_m
    if cue.x_m is not None and cue.y_m is not None:
        return cue.x_m, cue.y_m, sigma_m
    if site.origin is None:
        return None
    x_m, y_m = site.origin.to_metres(np.array([cue.lat, cue.lon])).tolist()
    return (x_m, y_m, sigma_m) if np.isfinite(x_m + y_m) else None
