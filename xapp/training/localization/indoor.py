"""Which drives are indoors. No cue says so, but they are weaker than a UE outside would be, and they stay put.

An encoder is taught on drives that are known to be outdoors, half of them made weaker by a wall's loss. It is then
asked about the others.
"""

import logging

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from xapp.data.arrays import Bools, Floats
from xapp.engine.encoder.anchors import AnchorSource, centres
from xapp.training.drives import Drives
from xapp.training.networks.windows import Windows

log = logging.getLogger(__name__)

MOVING_SHARE = 0.3  # With no cues, this share of the drives, whose beams change most, stand for the outdoors.
ASKED_EVERY = 8  # Reports.
# A drive has moved if its anchors lie this many root mean square errors apart.
MOVED = 2.5
# A site has indoor UEs if this much more of the other drives seem so than of those known to be outdoors,
# by this many standard errors.
LEAST_SHARE, SIGNIFICANCE = 0.08, 3.0


def moving_drives(drives: Drives, beam_count: int) -> Bools:
    """Those whose first third sounds least like their last. Shape: [drive]."""
    reports, length = drives.reports, np.diff(drives.start)
    third = (3 * (np.arange(len(reports)) - drives.start[reports.ue]) // length[reports.ue])[reports.report_of_entry]
    amplitude, drive = 10 ** (reports.rsrp_dbm.astype(float) / 20), reports.ue[reports.report_of_entry]
    first, last = (
        sparse.csr_array((amplitude * (third == n), (drive, reports.beam)), (len(drives), beam_count)) for n in (0, 2)
    )
    norms = np.sqrt((first * first).sum(axis=1) * (last * last).sum(axis=1))
    likeness = np.where(norms > 0, (first * last).sum(axis=1) / np.maximum(norms, 1e-300), 1)
    return np.asarray(likeness <= np.quantile(likeness, MOVING_SHARE))


def find_indoor(drives: Drives, windows: Windows, encoder: AnchorSource, taught: Bools, outdoor: Bools) -> Floats:
    """The probability that each drive is indoors.

    `outdoor` [drive] are known to be outside, and the encoder has seen only those of them that are `taught`.
    """
    asked = np.flatnonzero(
        (drives.start[drives.reports.ue + 1] - 1 - np.arange(len(drives.reports))) % ASKED_EVERY == 0
    )
    anchors, drive = windows.anchors(encoder, asked), drives.reports.ue[asked]
    found = centres(anchors.mixture)

    def mean(values: Floats) -> Floats:
        return np.bincount(drive, values, len(drives)) / np.bincount(drive, minlength=len(drives))

    evidence = mean(logit(anchors.indoor.astype(float).clip(1e-3, 1 - 1e-3)))
    scatter_m2 = sum(mean((axis - mean(axis)[drive]) ** 2) for axis in found[:, :2].T)
    evidence -= 4 * np.minimum(scatter_m2 / mean(found[:, 2]) / (MOVED / 2) ** 2, 3)
    share = _share_indoors(evidence[outdoor & ~taught] > 0, evidence[~outdoor] > 0)
    return np.asarray(~outdoor * expit(evidence + logit(share)) if share else np.zeros(len(drives)))


def _share_indoors(of_outdoor: Bools, of_others: Bools) -> float:
    """From how many drives seem indoors among those that are not, and among the others."""
    if not (len(of_outdoor) and len(of_others)):
        return 0.0
    false_share, share = (of_outdoor.sum() + 0.5) / (len(of_outdoor) + 1), of_others.mean()
    error = np.sqrt(false_share * (1 - false_share) / len(of_outdoor) + share * (1 - share) / len(of_others))
    excess = share - false_share
    if excess > max(LEAST_SHARE, SIGNIFICANCE * error):
        return float(min(excess / (1 - false_share), 0.9))
    if excess > max(LEAST_SHARE, SIGNIFICANCE / 2 * error):
        log.warning(
            "%.0f%% of the connections without cues may be indoors, but too few have cues to be sure. All are taken "
            "to be outdoors, so an indoor UE's 95%% circle will be too small. Add connections with cues",
            100 * share,
        )
    return 0.0
