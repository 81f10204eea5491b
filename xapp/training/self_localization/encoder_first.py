"""Training with few cues or none.

A teacher learns from the reports that cues or geometry place. It places the other outdoor reports, a map refines
that, and a student learns from them all. Some drives with cues stay out of this, to show what it is worth. They
join in for a last round.
"""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from xapp.data.arrays import Bools, Floats
from xapp.engine.encoder.anchors import AnchorSource, centres
from xapp.engine.tracking.encoder_alone import encoder_alone
from xapp.engine.tracking.estimates import Estimates
from xapp.engine.tracking.parameters import TrackerParameters
from xapp.engine.tracks import TrackFormat
from xapp.training.drives import FOLDS, Drives
from xapp.training.localization.cue_smoothing import velocity_along
from xapp.training.localization.first_positions import LEAST_CUES, Start, find_ground, solve_pose_graph
from xapp.training.localization.indoor import find_indoor, moving_drives
from xapp.training.localization.placing import MEDIAN_OF_SQUARED_SPREADS, next_placement, placement_from, placement_of
from xapp.training.mapping.calibration import SIGNIFICANCE, choose_caution, cue_errors, tune
from xapp.training.mapping.fold_maps import FoldMaps
from xapp.training.mapping.left_out import TRIAL_REPORTS, LeftOut
from xapp.training.mapping.map_maker import Placement
from xapp.training.networks.encoder_task import Labels
from xapp.training.networks.encoder_trainer import Trained
from xapp.training.networks.windows import Windows
from xapp.training.self_localization.run import Localized, Run

log = logging.getLogger(__name__)

# Each encoder goes on from the one before, and takes this share of the usual steps.
SCOUT_STEPS, TEACHER_STEPS, STUDENT_STEPS, FINAL_STEPS = 0.3, 0.6, 0.4, 0.5
TEACHER_REPORTS = 20_000  # More, all from the same few cues, are not worth more steps.
# A teacher that misses cues by less than this many times their own variance is held back by their noise.
NOISE_BOUND = 2.0
ANCHORS_ALIKE = 4.0  # How many anchors in a row amount to one independent one.
LEAST_ACCELERATION = 0.3  # m²/s³


def encoder_first(run: Run) -> Localized:
    drives, judged, seeds = run.drives, _judged(run.drives), _first_labels(run)
    teacher, indoor = _teacher(run, seeds, judged)
    trial, placed = drives.select(judged), drives.select((indoor < 0.5) & ~judged)
    teacher, start = _cautious(run, teacher, trial), find_ground(run.site, placed)
    maps = FoldMaps.of(
        run.site, placed, run.placement("first", 0.15, partial(_first_placement, run, start, teacher, trial))
    )
    maps = FoldMaps.of(
        run.site, placed, run.placement("second", 0.25, partial(_on_the_map, run, maps, start, teacher, trial))
    )

    student = run.train("student", run.labels(placed, maps.placement, indoor), (0.4, 0.55), teacher, STUDENT_STEPS)
    student = _cautious(run, student, trial)
    helped = not judged.any() or _no_worse(
        run, *(LeftOut.beside(maps, each.encoder, trial) for each in (student, teacher))
    )
    if not helped:
        log.info("Learning from the reports with no cue made the encoder worse, so it learns from those with one")
    best = student if helped else teacher
    left_out = LeftOut.beside(maps, best.encoder, trial) if judged.any() else LeftOut.every_fold(maps, best.encoder)
    parameters, check = run.calibrated(left_out, maps)

    outside = drives.select(indoor < 0.5)
    placement = run.placement(
        "last", 0.6, partial(_with_all_cues, run, maps, outside, best.encoder, left_out, parameters)
    )
    # That part of the radius has shrunk with the further cues.
    if parameters.map_error_m > maps.parameters.map_error_m:
        parameters = parameters._replace(map_error_m=float(np.hypot(maps.parameters.map_error_m, placement.error_m)))
    labels = run.labels(outside, placement, indoor)
    if not helped:
        labels = replace(labels, position_m=seeds.position_m, weight=seeds.weight)
    final = run.train("final", labels, (0.7, 0.88), best, FINAL_STEPS).with_caution(best.encoder.tables.caution)
    return Localized(
        drives, FoldMaps.of(run.site, outside, placement, _indoor_m(run, final, indoor)), final, parameters, check
    )


def _judged(drives: Drives) -> Bools:
    """A quarter of the drives with cues, if the others still have enough. Shape: [drive]."""
    judged = drives.cued & (np.cumsum(drives.cued) % FOLDS == 2)
    judged &= np.cumsum(np.diff(drives.start) * judged) <= TRIAL_REPORTS
    return np.asarray(judged & ((~judged[drives.cues.ue]).sum() >= LEAST_CUES))


def _first_labels(run: Run) -> Labels:
    """Of drives that are surely outdoors: those with cues or, by the cells' geometry, those that plainly move."""
    drives, start, outdoors = run.drives, run.start, np.zeros(len(run.drives.reports))
    if len(drives.cues) < LEAST_CUES:
        placement = run.placement("geometry", 0.0, partial(_by_pose_graph, run, start))
        moving = moving_drives(drives, run.site.beam_count)
        return Labels(placement.position_m, moving[drives.reports.ue].astype(float), outdoors, False)
    at_cues_m2 = np.median(start.cued.variance_m2[drives.report_of_cue])
    weight = np.where(start.near_cues, np.minimum(1, 2 * at_cues_m2 / start.cued.variance_m2), 0.0)
    weight[drives.report_of_cue] = 1
    return Labels(start.cued.position_m, weight, outdoors, False)


def _teacher(run: Run, seeds: Labels, judged: Bools) -> tuple[Trained, Floats]:
    """Also gives the probability that each drive is indoors, which a first, short encoder finds."""
    drives, ue = run.drives, run.drives.reports.ue
    outdoor, share = np.bincount(ue, seeds.weight) > 0, min(np.sqrt(TEACHER_REPORTS / seeds.weight.sum()), 1)
    taught = outdoor & ~(judged if judged.any() else np.cumsum(outdoor) % FOLDS == 2)
    labels = replace(seeds, weight=seeds.weight * taught[ue], walled=True)
    scout = run.train("scout", labels, (0.03, 0.06), share=SCOUT_STEPS * share)
    indoor = find_indoor(drives, Windows(drives, run.site), scout.encoder, taught, outdoor)
    if indoor.any():
        log.info("About %.0f%% of the reports come from indoors", 100 * indoor[ue].mean())
    labels = Labels(seeds.position_m, seeds.weight * ~judged[ue], indoor[ue], bool(indoor.any()))
    return run.train("teacher", labels, (0.06, 0.15), scout, TEACHER_STEPS * share), indoor


def _cautious(run: Run, trained: Trained, trial: Drives) -> Trained:
    return trained.with_caution(choose_caution(trial, dict.fromkeys(range(FOLDS), trained.encoder), run.cue_m2))


def _first_placement(run: Run, start: Start, teacher: Trained, trial: Drives) -> Placement:
    """The teacher's anchors or, if the cues' own noise holds it back, the pose graph, which averages that out."""
    drives, track_format = start.ground.drives, TrackFormat(int(run.drives.reports.sizes.max()), particles=0)
    if len(trial.cues):
        miss_m = trial.cues.position_m - trial.at_cues(
            encoder_alone(teacher.encoder, track_format, trial.reports).motion
        )
        if np.median((miss_m**2).sum(axis=1)) < NOISE_BOUND * MEDIAN_OF_SQUARED_SPREADS * run.cue_m2:
            return _by_pose_graph(run, start)
    found = encoder_alone(teacher.encoder, track_format, drives.reports, smoothed=True)
    position_m, variance_m2 = found.position_m.astype(float), ANCHORS_ALIKE * found.covariance[:, 0, 0].astype(float)
    found.motion[:, 2:] = velocity_along(
        drives, position_m, variance_m2, max(start.cue_model.acceleration, LEAST_ACCELERATION)
    )
    return placement_from(start, found, 0.0)[0]


def _by_pose_graph(run: Run, start: Start) -> Placement:
    return placement_of(start, solve_pose_graph(run.site, start, np.random.default_rng(run.trainer.seed)), 0.0)


def _on_the_map(run: Run, maps: FoldMaps, start: Start, teacher: Trained, trial: Drives) -> Placement:
    parameters = tune(LeftOut.beside(maps, teacher.encoder, trial), run.for_placing(maps.parameters), run.cue_m2)
    return next_placement(maps, start, teacher.encoder, parameters)


def _no_worse(run: Run, new: LeftOut, old: LeftOut) -> bool:
    loss = np.subtract(*(cue_errors(each.drives, each.anchors().motion, run.cue_m2) for each in (new, old)))
    return bool(loss.mean() <= SIGNIFICANCE * loss.std() / np.sqrt(len(loss)))


def _with_all_cues(
    run: Run, maps: FoldMaps, outside: Drives, source: AnchorSource, left_out: LeftOut, parameters: TrackerParameters
) -> Placement:
    """The last round, in which the judged drives take part."""
    found, mapped = Estimates.blank(len(outside.reports)), np.isin(outside.reports.ue, maps.drives.reports.ue)
    parameters = parameters._replace(radius_scale=1.0, anchor_scale=1.0, lost_fit=maps.parameters.lost_fit)
    parameters = run.for_placing(parameters)
    found.put(np.flatnonzero(mapped), maps.smoothed_tracks(source, parameters))
    if not mapped.all():
        found.put(np.flatnonzero(~mapped), left_out.track(parameters, smoothed=True))
    return placement_from(find_ground(run.site, outside), found, maps.placement.error_m)[0]


def _indoor_m(run: Run, trained: Trained, indoor: Floats) -> Floats | None:
    if not len(last := run.drives.start[1:][indoor >= 0.5] - 1):
        return None
    return centres(Windows(run.drives, run.site).anchors(trained.encoder, last).mixture)[:, :2]
