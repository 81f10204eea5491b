"""Smoothed positions: a track run forwards, joined with one run backwards."""

import numpy as np

from xapp.data.reports import Reports
from xapp.engine.tracking.estimates import Estimates, follow
from xapp.engine.tracking.parameters import TrackerParameters
from xapp.engine.tracking.tracker import Tracker
from xapp.engine.tracks import TrackFormat

# Beyond this squared Mahalanobis distance one of the two runs is on the wrong street.
DISAGREEMENT = 40.0


def smooth(tracker: Tracker, track_format: TrackFormat, reports: Reports, live: Estimates | None = None) -> Estimates:
    """`live` are the estimates of the run forwards, if they are at hand."""
    backward = follow(tracker, track_format, reports.backwards()).backwards()
    return join(live or follow(tracker, track_format, reports), backward, tracker.parameters)


def join(forward: Estimates, backward: Estimates, parameters: TrackerParameters) -> Estimates:
    """The product of both runs' Gaussians; where they cannot both be right, the one that fits better."""
    # A cloud that has collapsed onto a few particles is surer than it has any right to be.
    least = np.diag([0.3 * parameters.map_error_m] * 2 + [0.3 * parameters.agility_mps] * 2) ** 2
    ahead, behind = forward.covariance + least, backward.covariance + least
    inverse, apart = np.linalg.inv(ahead + behind), backward.motion - forward.motion
    gain = ahead @ inverse
    motion = forward.motion + np.einsum("nab,nb->na", gain, apart)
    # Both runs' anchors rest on the same reports, so joining those makes nothing surer.
    anchor_share = (forward.anchor_share + backward.anchor_share) / 2
    covariance = (ahead - gain @ ahead) * (1 + anchor_share[:, None, None])
    unknown = ~parameters.is_known(np.minimum(forward.radius95_m, backward.radius95_m))
    joined = Estimates(
        motion.astype(np.float32),
        covariance.astype(np.float32),
        np.where(unknown, parameters.extent_m, parameters.radius95_m(covariance)).astype(np.float32),
        (forward.fit + backward.fit) / 2,
        (forward.offset_db + backward.offset_db) / 2,
        (forward.indoor + backward.indoor) / 2,
        anchor_share,
    )
    split = np.einsum("na,nab,nb->n", apart, inverse, apart) > DISAGREEMENT
    forward_wins = forward.fit >= backward.fit
    for run, rows in ((forward, split & forward_wins), (backward, split & ~forward_wins)):
        joined.put(np.flatnonzero(rows), run.take(np.flatnonzero(rows)))
    joined.radius95_m[split] = np.maximum(joined.radius95_m[split], np.hypot(*apart[split, :2].T))
    for run, other in ((forward, backward), (backward, forward)):
        alone = np.flatnonzero(np.isnan(other.fit))
        joined.put(alone, run.take(alone))
    return joined
