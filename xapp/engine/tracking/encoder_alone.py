"""Positions from the encoder alone, with the particle filter and the memory left out."""

from dataclasses import replace

import numpy as np

from xapp.data.arrays import Floats, Ints, in_turns
from xapp.data.reports import Reports
from xapp.engine.encoder.anchors import AnchorSource, centres
from xapp.engine.tracking.admission import Outcome, TimeLimits, admit
from xapp.engine.tracking.estimates import Estimates, ue_groups
from xapp.engine.tracking.fusion import anchor_stretch
from xapp.engine.tracking.parameters import TrackerParameters
from xapp.engine.tracks import TrackFormat

# A smoothed anchor is the robust mean of those around it in time, from windows that run either way.
NEIGHBOURS = 6


def encoder_alone(
    source: AnchorSource, track_format: TrackFormat, reports: Reports, smoothed: bool = False
) -> Estimates:
    """With no radius yet. `reports` are sorted by UE and time."""
    forward = _live(source, track_format, reports)
    if not smoothed:
        return forward
    return _smoothed(reports, forward, _live(source, track_format, reports.backwards()).backwards())


def _live(source: AnchorSource, track_format: TrackFormat, reports: Reports) -> Estimates:
    """A report with no beams repeats the anchor before it."""
    estimates = Estimates.blank(len(reports))
    for ue_ids, chosen, own in ue_groups(reports):
        tracks, newest = track_format.new(ue_ids), Estimates.blank(len(ue_ids))
        for batch in in_turns(own.ue):
            if len(rows := own.ue[batch[admit(tracks, own, batch, TimeLimits()) <= Outcome.MERGED]]):
                anchors = source.anchors(tracks, rows)
                found = centres(anchors.mixture)
                newest.put(rows, _estimates(found[:, :2], found[:, 2], anchors.indoor))
            estimates.put(chosen[batch], newest.take(own.ue[batch]))
    return estimates


def _smoothed(reports: Reports, forward: Estimates, backward: Estimates) -> Estimates:
    both = [(each.position_m, each.covariance[:, 0, 0] * 2) for each in (forward, backward)]
    own, steps = np.arange(len(reports)), np.arange(-NEIGHBOURS, NEIGHBOURS + 1)
    first, end = _drive_bounds(reports)
    # As far back as forward, so that steady motion cancels.
    inside = np.abs(steps) <= np.minimum(own - first, end - 1 - own)[:, None]
    near = np.where(inside, own[:, None] + steps, own[:, None])
    taper = inside * np.exp(
        -0.5 * (steps / (NEIGHBOURS / 2)) ** 2 - np.abs(reports.time_s[near] - reports.time_s[:, None]) / 5
    )
    votes_m = np.nan_to_num(np.concatenate([position_m[near] for position_m, _ in both], axis=1))
    squares_m2 = np.nan_to_num(np.concatenate([square_m2[near] for _, square_m2 in both], axis=1), nan=1e18)
    pull = weights = (np.tile(taper, 2) / np.sqrt(squares_m2)).astype(np.float32)
    for _ in range(5):
        position_m = np.einsum("rv,rva->ra", pull, votes_m) / pull.sum(axis=1, keepdims=True)
        pull = weights / np.sqrt(((votes_m - position_m[:, None]) ** 2).sum(axis=-1) + squares_m2)
    square_m2 = np.fmin(both[0][1], both[1][1])
    position_m[np.isnan(square_m2)] = np.nan
    return _estimates(
        position_m, square_m2, (np.fmax(forward.indoor, backward.indoor) + np.fmin(forward.indoor, backward.indoor)) / 2
    )


def with_radius(estimates: Estimates, parameters: TrackerParameters) -> Estimates:
    scale = anchor_stretch(parameters, estimates.indoor)
    return replace(estimates, radius95_m=parameters.radius95_m(scale[:, None, None] ** 2 * estimates.covariance))


def _drive_bounds(reports: Reports) -> tuple[Ints, Ints]:
    start = reports.drive_starts(TimeLimits().gap_s)
    return np.repeat(start[:-1], np.diff(start)), np.repeat(start[1:], np.diff(start))


def _estimates(position_m: Floats, square_m2: Floats, indoor: Floats) -> Estimates:
    estimates = Estimates.blank(len(indoor))
    estimates.motion[:] = np.pad(position_m, ((0, 0), (0, 2)))
    estimates.covariance[:] = square_m2[:, None, None] / 2 * np.diag([1, 1, 0, 0])
    estimates.indoor[:], estimates.anchor_share[:] = indoor, 1
    return estimates
