"""Self-localization: draw the map from the positions, find the positions on the map, and repeat."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from xapp.data.arrays import Floats
from xapp.engine.encoder.anchors import AnchorSource
from xapp.engine.memory.tiles import distinct, nearest_ij
from xapp.engine.tracking.estimates import Estimates
from xapp.engine.tracking.parameters import TrackerParameters
from xapp.training.drives import Drives
from xapp.training.localization.alignment import bend_onto_ground
from xapp.training.localization.cue_smoothing import Belief, CueModel, smooth_cues
from xapp.training.localization.first_positions import Start, on_cues
from xapp.training.mapping.fold_maps import FoldMaps
from xapp.training.mapping.left_out import LeftOut
from xapp.training.mapping.map_maker import Placement
from xapp.training.validation import self_check

# However long a UE lingers, one drive weighs on a tile like this many reports.
REPORTS_PER_PASS = 6.0
# A report whose position is less sure than this many tiles weighs less, in proportion to its variance.
SURE_TILES = 1.5
# A track this many squared spreads from its cues is on the wrong street.
GATE = 16.0
# A map wants its cues smoothed less than one track does: noise averages out over drives, but
# every smoothed drive cuts the same corner.
UNDERSMOOTHING = 6.0
CLEARLY_SHARPER = 0.95  # In the error of beams hidden from left-out drives.
MEDIAN_OF_SQUARED_SPREADS = 1.386  # In two dimensions.


def placement_of(start: Start, motion: Floats, scatter_m: float, offset_db: Floats | float = 0.0) -> Placement:
    drives, position_m = start.ground.drives, motion[:, :2]
    _, tile = distinct(nearest_ij(position_m, start.grid_m))
    _, visit = distinct(np.column_stack((drives.reports.ue, tile)))
    weight = np.minimum(1, REPORTS_PER_PASS / np.bincount(visit))[visit]
    error_m = start.ground.error_m(
        position_m, start.grid_m, _with_persistence(start.cue_model, drives, motion).persistence
    )
    every = len(motion) // 20_000 + 1
    apart_m = np.concatenate(
        [
            KDTree(position_m[drives.fold != fold]).query(position_m[drives.fold == fold][::every])[0]
            for fold in np.unique(drives.fold)
        ]
    )
    novelty, reach_m = float((apart_m > start.grid_m + error_m).mean()), float(np.quantile(apart_m, 0.99))
    return Placement(
        position_m, motion[:, 2:], offset_db + np.zeros(len(motion)), weight, error_m, scatter_m, novelty, reach_m
    )


def placement_from(start: Start, found: Estimates, map_error_m: float) -> tuple[Placement, float]:
    """Bend tracks or anchors onto the ground, and add each drive's cues. Also gives the cues' usual share in that."""
    drives = start.ground.drives
    ground = replace(start.ground, cue_correlation=_cue_correlation(start.cue_model, drives, found.motion))
    motion = bend_onto_ground(found.motion.astype(float), ground, start.grid_m)
    motion, share, variance_m2 = with_cues(
        drives, start.cue_model, replace(found, motion=motion), max(map_error_m, 0.2 * start.grid_m)
    )
    offset_db = np.nan_to_num(found.offset_db)
    placement = placement_of(start, motion, 0.0, offset_db - offset_db.mean())
    sureness = np.minimum(1, (SURE_TILES * start.grid_m) ** 2 / variance_m2)
    return replace(placement, weight=placement.weight * sureness), float(np.median(share))


def with_cues(drives: Drives, model: CueModel, found: Estimates, map_error_m: float) -> tuple[Floats, Floats, Floats]:
    """Estimates mixed with their drives' smoothed cues: the motion, the cues' share in it, and its variance."""
    own_m2 = (found.covariance[:, 0, 0] + found.covariance[:, 1, 1]) / 2 + 1e-6
    if not len(drives.cues):
        return found.motion, np.zeros(len(own_m2)), own_m2
    cued = cued_belief(drives, model, found.motion)
    share = _share_of_cues(found.motion, found, cued, map_error_m)
    return found.motion + share[:, None] * (cued.motion - found.motion), share, np.minimum(own_m2, cued.variance_m2)


def cued_belief(drives: Drives, model: CueModel, motion: Floats) -> Belief:
    """Smoothed cues, with a variance that allows for errors that last. `motion` is an estimate that used no cue."""
    cued = smooth_cues(drives, _with_persistence(model, drives, motion))
    np.minimum.at(cued.variance_m2, drives.report_of_cue, model.variance_m2)  # No worse than the report's own cue.
    return cued


def next_placement(maps: FoldMaps, start: Start, source: AnchorSource, parameters: TrackerParameters) -> Placement:
    """Track every drive on the map of the others, and tie the tracks to the ground.

    Where the cues are more exact than the tracks, another round would only hand the map's errors
    back to it, so the placement is final.
    """
    before, tracks = maps.placement, maps.smoothed_tracks(source, parameters)
    mixed, share = placement_from(start, tracks, before.error_m)
    return _final_placement(maps, start, mixed, tracks) if before.scatter_m and share > 0.5 else mixed


def _final_placement(maps: FoldMaps, start: Start, mixed: Placement, tracks: Estimates) -> Placement:
    """The cues alone, unless the mix or the tracks alone give a clearly sharper map. That is no truer than the cues."""
    model = replace(start.cue_model, acceleration=UNDERSMOOTHING * start.cue_model.acceleration)
    alone = placement_of(start, *on_cues(start, smooth_cues(maps.drives, model)))
    tracked = placement_of(start, bend_onto_ground(tracks.motion.astype(float), start.ground, start.grid_m), 0.0)

    def error_db(placement: Placement) -> float:
        trial = FoldMaps.of(maps.memory.site, maps.drives, placement)
        left_out = LeftOut.every_fold(trial, trial.near_placement())
        check = self_check(left_out, trial.parameters._replace(anchor_trust=0.0, anchor_weight=0.0))
        return (check.hidden_beam_rmse_db or 0) * (CLEARLY_SHARPER if placement is alone else 1)

    others = (replace(each, error_m=max(each.error_m, maps.placement.scatter_m)) for each in (mixed, tracked))
    return replace(min((alone, *others), key=error_db), final=True)


def _with_persistence(model: CueModel, drives: Drives, motion: Floats) -> CueModel:
    """Cues whose errors change little from one to the next say less than their number suggests."""
    correlation = _cue_correlation(model, drives, motion)
    return replace(model, persistence=(1 + correlation) / (1 - correlation))


def _cue_correlation(model: CueModel, drives: Drives, motion: Floats) -> float:
    """Between the errors of cues that follow each other."""
    miss_m = drives.cues.position_m - drives.at_cues(motion)
    follows = np.flatnonzero(np.diff(drives.cues.ue) == 0) + 1
    if not len(follows):
        return 0.0
    changes = ((miss_m[follows] - miss_m[follows - 1]) ** 2).sum(axis=1) / model.variance_m2[follows]
    return float(np.clip(1 - np.median(changes) / (2 * MEDIAN_OF_SQUARED_SPREADS), 0, 0.95))


def _share_of_cues(motion: Floats, tracked: Estimates, cued: Belief, map_error_m: float) -> Floats:
    """How to mix tracks and smoothed cues by their precision. Tracks are believed only as far as cues bear them out."""
    squares_m2 = ((cued.position_m - motion[:, :2]) ** 2).sum(axis=1)
    own_m2 = (tracked.covariance[:, 0, 0] + tracked.covariance[:, 1, 1]) / 2
    close = cued.variance_m2 <= 4 * np.quantile(cued.variance_m2, 0.05)
    unexplained_m2 = np.median((squares_m2 / MEDIAN_OF_SQUARED_SPREADS - own_m2 - cued.variance_m2)[close])
    own_m2 = own_m2 + max(map_error_m**2, unexplained_m2)
    return np.where(squares_m2 > GATE * (own_m2 + cued.variance_m2), 1.0, own_m2 / (own_m2 + cued.variance_m2))
