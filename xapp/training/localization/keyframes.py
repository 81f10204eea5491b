"""Keyframes: a few reports of each drive that stand for it, each with the beams heard around it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from xapp.data.arrays import Floats, Ints, ranges
from xapp.data.site import Site
from xapp.training.drives import Drives

SPACING_S = 1.5
# With more reports than keyframes, up to every this many is one.
MANY_KEYFRAMES, SPARSEST = 100_000, 4
LONGEST_REACH_S = 3.0


@dataclass(frozen=True)
class Keyframes:
    report: Ints  # [keyframe]
    drive: Ints  # [keyframe]
    time_s: Floats  # [keyframe]
    spacing_s: float
    to_reports: sparse.csr_array  # [report, keyframe], linear in time
    heard: sparse.csc_array  # [keyframe, beam], the share of the reports around that hold the beam
    rsrp_dbm: sparse.csc_array  # [keyframe, beam], their mean, in the same places

    def hearing(self, beams: slice, floor_dbm: float) -> tuple[Ints, Floats]:
        """The keyframes that hold any of these beams, and the RSRP of all. Shapes: [hearer], [hearer, beam]."""
        own = self.rsrp_dbm[:, beams].tocoo()
        hearers, place = np.unique(own.row, return_inverse=True)
        rsrp_dbm = np.full((len(hearers), own.shape[1]), floor_dbm, np.float32)
        rsrp_dbm[place, own.col] = own.data
        return hearers, rsrp_dbm


def make_keyframes(drives: Drives, site: Site) -> Keyframes:
    reports, first, last = drives.reports, drives.start[:-1], drives.start[1:] - 1
    every = max(1, round(SPACING_S / drives.interval_s), min(-(-len(reports) // MANY_KEYFRAMES), SPARSEST))
    chosen = np.union1d(np.flatnonzero((np.arange(len(reports)) - first[reports.ue]) % every == 0), last[last >= first])
    drive, time_s = reports.ue[chosen], reports.time_s[chosen]

    before = np.searchsorted(chosen, np.arange(len(reports)), side="right") - 1
    after = np.where(chosen[before] == np.arange(len(reports)), before, before + 1)
    share = (reports.time_s - time_s[before]) / np.maximum(time_s[after] - time_s[before], 1e-9)
    rows = np.tile(np.arange(len(reports)), 2)
    to_reports = sparse.csr_array((np.concatenate((1 - share, share)), (rows, np.concatenate((before, after)))))

    # Probed beams come a few at a time, so it takes several reports to see most of them once.
    wanted = site.beam_count / reports.sizes.mean() / 2 if site.reporting == "probed" else 1
    reach = int(min(max(wanted, 1), LONGEST_REACH_S / drives.interval_s, 1.0 / drives.interval_s + wanted - 1))
    low, high = np.maximum(chosen - reach, first[drive]), np.minimum(chosen + reach, last[drive]) + 1
    starts = np.concatenate(([0], np.cumsum(high - low)))
    around = sparse.csr_array(
        (np.ones(starts[-1], np.float32), ranges(low, high - low), starts), (len(chosen), len(reports))
    )

    def summed(values: Floats) -> sparse.csc_array:
        entries = sparse.csr_array((values, reports.beam, reports.start), (len(reports), site.beam_count))
        return sparse.csc_array(around @ entries)

    heard, rsrp_dbm = summed(np.ones_like(reports.rsrp_dbm)), summed(reports.rsrp_dbm)
    rsrp_dbm.data /= heard.data
    heard.data /= (high - low)[heard.indices]
    return Keyframes(chosen, drive, time_s, every * drives.interval_s, to_reports, heard, rsrp_dbm)
