"""The tracker's parameters that cannot be read off: they are chosen by how well it predicts cues that were left out."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from xapp.data.arrays import Bools, Floats
from xapp.engine.encoder.encoder import Encoder
from xapp.engine.tracking.estimates import Estimates
from xapp.engine.tracking.parameters import LOST_SHARE, POOR_SHARE, RADIUS_PER_RMS, TrackerParameters
from xapp.training.drives import FOLDS, Drives
from xapp.training.localization.cue_smoothing import Belief
from xapp.training.mapping.fold_maps import SHARPNESS
from xapp.training.mapping.hill_climbing import climb
from xapp.training.mapping.left_out import LeftOut, anchors_by_fold
from xapp.training.mapping.map_maker import Placement

CHOICES = {
    "anchor_trust": (0.0, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0),
    "sharpness": (0.02, 0.04, 0.07, 0.12, 0.2, 0.35, SHARPNESS, 0.9, 1.4),
    "anchor_weight": (0.0, 0.03, 0.1, 0.3, 1.0),
    "agility": (0.2, 0.35, 0.6, 1.0, 1.6, 2.5),
    "road_per_s": (0.05, 0.25, 1.0, 2.5),
}
# A gain must reach this many standard errors, taken over runs of cues, or it is as likely to be luck.
SIGNIFICANCE, CUES_PER_RUN = 1.0, 20
# Where anchors are trusted, the fewest of these particles are taken that raise the error by no more than this share.
FEWER_PARTICLES, SPEED_COSTS = (48, 128), 0.025
SCALES = np.arange(0.7, 10.0, 0.05)
MOST_HELD = 0.97
SPREAD_KEPT = (1.0, 0.7, 0.5, 0.35)  # Shares of the calibrated spread that may stay beside a base error.
# The encoder's own spread is never narrowed: it also speaks for UEs that no cue covers.
LEAST_ANCHOR_SCALE = 1.0
# Cues can show the error only if theirs, once smoothed, is under this share of it.
SHARP_CUES = 0.7
# A normal error, round or thin, is within 1.62 mean squares four times in five. Where the cues cannot show
# the 95% point, it is taken from this one.
HELD_SQUARES, HELD_SHARE = 1.62, 0.8
# At most these shares of left-out reports count as a poor fit, and as fitting nowhere.
POOR_QUANTILE, LOST_QUANTILE = 0.1, 0.005


def cue_errors(drives: Drives, motion: Floats, cue_m2: float) -> Floats:
    """How badly `motion` predicts each run of cues: by the square within their noise, and by the distance beyond."""
    errors_m = np.sqrt(((drives.cues.position_m - drives.at_cues(motion)) ** 2).sum(axis=1) + 4 * cue_m2)
    return np.add.reduceat(errors_m, np.arange(0, len(errors_m), CUES_PER_RUN))


def choose_caution(drives: Drives, encoders: Mapping[int, Encoder], cue_m2: float) -> float:
    """`encoders` are by fold, and have not seen these drives."""
    if not len(drives.cues):
        return 0.0

    def error(choice: dict[str, float]) -> Floats:
        cautious = {fold: each.with_caution(choice["caution"]) for fold, each in encoders.items()}
        return cue_errors(drives, anchors_by_fold(drives, cautious).motion, cue_m2)

    return climb({"caution": 0.0}, {"caution": (0.0, 0.5, 1.0)}, error, SIGNIFICANCE / 2)["caution"]


def tune(left_out: LeftOut, usual: TrackerParameters, cue_m2: float, with_encoder: bool = True) -> TrackerParameters:
    """Without an encoder, anchors only say where to look."""
    usual = usual if with_encoder else usual._replace(anchor_trust=0.0, anchor_weight=0.0)
    if not len(left_out.drives.cues):
        return usual
    choices = {name: values for name, values in CHOICES.items() if with_encoder or not name.startswith("anchor")}

    def parameters(choice: dict[str, float]) -> TrackerParameters:
        rest: dict[str, Any] = {name: value for name, value in choice.items() if name != "agility"}
        return usual._replace(agility_mps=choice["agility"] * usual.agility_mps, **rest)

    def error(choice: dict[str, float]) -> Floats:
        return cue_errors(left_out.drives, left_out.track(parameters(choice)).motion, cue_m2)

    start = {name: getattr(usual, name, 1.0) for name in choices}
    best = climb(start, choices, error, SIGNIFICANCE, passes=2 if with_encoder else 1)
    if best.get("anchor_trust", 0) >= 1:
        # Anchors cost less than particles do. So from there on, more trust is taken whenever it is no worse.
        more = [trust for trust in CHOICES["anchor_trust"] if trust >= best["anchor_trust"]]
        best = climb(best, {"anchor_trust": more}, error)
    if best.get("anchor_trust", 0) > 1:
        tolerated = (1 + SPEED_COSTS) * error(best).mean()
        trials = (best | {"particles": particles} for particles in FEWER_PARTICLES)
        best = next((trial for trial in trials if error(trial).mean() <= tolerated), best)
    return parameters(best)


def calibrate(
    left_out: LeftOut, parameters: TrackerParameters, cued: Belief, placed_m: Floats, placement: Placement
) -> TrackerParameters:
    """Set the radius so that it holds 95% of positions, and the fits at which a track is doubted.

    `cued` and `placed_m` are where the cues, and where training with hindsight, put the left-out reports.
    """
    live = left_out.track(parameters)
    near = cued.variance_m2 <= 4 * np.quantile(cued.variance_m2, 0.25)
    if 2 * np.median(cued.variance_m2[near]) < SHARP_CUES**2 * np.mean(_squares_m2(live, cued.position_m)[near]) < 1e9:
        parameters = _by_cues(left_out, parameters, cued, near)
    else:
        parameters = _by_placement(left_out, parameters, placed_m, placement)
    usual, (poor, lost) = (
        max(float(live.fit.mean()), 0.0),
        np.quantile(live.fit, (POOR_QUANTILE, LOST_QUANTILE)).tolist(),
    )
    return parameters._replace(poor_fit=min(POOR_SHARE * usual, poor), lost_fit=min(LOST_SHARE * usual, lost))


def _by_cues(left_out: LeftOut, parameters: TrackerParameters, cued: Belief, near: Bools) -> TrackerParameters:
    # A drive's errors go together, so few drives show the 95% point poorly. It aims a standard error higher.
    share = min(0.95 + np.sqrt(0.95 * 0.05 / len(np.unique(left_out.drives.reports.ue))), MOST_HELD)

    def scale(found: Estimates) -> float:
        squares_m2 = _squares_m2(found, cued.position_m)[near] / RADIUS_PER_RMS**2
        known_m2 = parameters.map_error_m**2 + 2 * cued.variance_m2[near]
        return _least_scale(squares_m2, _claimed_m2(found)[near], known_m2, share)

    parameters = parameters._replace(anchor_scale=max(scale(left_out.anchors()), LEAST_ANCHOR_SCALE))
    parameters = parameters._replace(radius_scale=scale(left_out.track(parameters)))
    # That scale stretches only the particles' part of the radius. What is still missing stretches both.
    more = max(scale(left_out.track(parameters)) / parameters.radius_scale, 1.0)
    return _with_base_error(left_out, _stretched(parameters, more), cued, near, share)


def _with_base_error(
    left_out: LeftOut, parameters: TrackerParameters, cued: Belief, near: Bools, share: float
) -> TrackerParameters:
    """Where the claimed spread says little of the error, a constant takes the place of a part of it.

    The quantile loss decides: it is least for the radius that is exceeded rarely and narrowly, and is small otherwise.
    """
    known_m2 = parameters.map_error_m**2 + 2 * cued.variance_m2[near]
    drive = np.unique(left_out.drives.reports.ue[near], return_inverse=True)[1]

    @cache
    def fitted(kept: float) -> tuple[float, Floats]:
        trial = _stretched(parameters, kept)
        found = left_out.track(trial)
        squares_m2 = _squares_m2(found, cued.position_m)[near] / RADIUS_PER_RMS**2
        stated_m2 = trial.radius_scale**2 * _claimed_m2(found)[near] + known_m2
        base_m2 = max(float(np.quantile(squares_m2 - stated_m2, share)), 0.0)
        beyond_m = np.sqrt(squares_m2) - np.sqrt(stated_m2 + base_m2)
        loss_m = np.bincount(drive, np.maximum(share * beyond_m, (share - 1) * beyond_m))
        return float(np.sqrt(base_m2)), loss_m.astype(float)

    kept = climb({"kept": 1.0}, {"kept": SPREAD_KEPT}, lambda choice: fitted(choice["kept"])[1], SIGNIFICANCE)["kept"]
    return parameters if kept == 1 else _stretched(parameters, kept)._replace(base_error_m=fitted(kept)[0])


def _stretched(parameters: TrackerParameters, factor: float) -> TrackerParameters:
    return parameters._replace(
        radius_scale=factor * parameters.radius_scale, anchor_scale=factor * parameters.anchor_scale
    )


def _by_placement(
    left_out: LeftOut, parameters: TrackerParameters, placed_m: Floats, placement: Placement
) -> TrackerParameters:
    """The error has two parts: how far live tracks stray from the placement, and how far that itself may be out."""

    def scale(found: Estimates) -> float:
        known_m2 = parameters.map_error_m**2 + placement.scatter_m**2
        return _least_scale(_squares_m2(found, placed_m) / HELD_SQUARES, _claimed_m2(found), known_m2, HELD_SHARE)

    parameters = parameters._replace(anchor_scale=max(scale(left_out.anchors()), LEAST_ANCHOR_SCALE))
    radius_scale, error_m = scale(left_out.track(parameters)), placement.error_m
    if placement.scatter_m:
        # A placement on cues alone is independent of the tracks, so they show most of the map's error
        # already. Data is short on such a site, and the final map has a fold more of it than theirs.
        radius_scale, error_m = radius_scale * float(np.sqrt(1 - 1 / FOLDS)), error_m / 2
    return parameters._replace(radius_scale=radius_scale, map_error_m=float(np.hypot(parameters.map_error_m, error_m)))


def _least_scale(squares_m2: Floats, claimed_m2: Floats, known_m2: Floats | float, share: float) -> float:
    held = (squares_m2 <= SCALES[:, None] ** 2 * claimed_m2 + known_m2).mean(axis=1)
    return float(SCALES[np.searchsorted(held[:-1], share)])


def _squares_m2(found: Estimates, position_m: Floats) -> Floats:
    return np.asarray(((found.position_m - position_m) ** 2).sum(axis=1))


def _claimed_m2(found: Estimates) -> Floats:
    return np.asarray(found.covariance[:, 0, 0] + found.covariance[:, 1, 1])
