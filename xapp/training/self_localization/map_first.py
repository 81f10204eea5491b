"""Training where a cue lies near every report: the map is drawn first, and the encoder learns from its placement."""

from dataclasses import replace
from functools import partial

from xapp.training.localization.first_positions import on_cues
from xapp.training.localization.placing import next_placement, placement_of
from xapp.training.mapping.calibration import choose_caution, tune
from xapp.training.mapping.fold_maps import FoldMaps
from xapp.training.mapping.left_out import TRIAL_REPORTS, LeftOut
from xapp.training.mapping.map_maker import Placement
from xapp.training.self_localization.run import Localized, Run

ROUNDS = 2
# Under this many reports, one fold is too few to tune on, and an encoder is trained without each.
FEW_REPORTS = 10_000
SHARE_OF_STEPS = 0.6  # With more, one encoder is trained without a fold, and then goes on with it.
LEAST_TRIAL_REPORTS = 200  # However low the effort.


def map_first(run: Run) -> Localized:
    drives = run.drives
    maps = FoldMaps.of(run.site, drives, placement_of(run.start, *on_cues(run.start, run.start.cued)))
    for number in range(ROUNDS):
        if not maps.placement.final:
            placement = run.placement(f"round-{number}", 0.05 + 0.1 * number, partial(_on_the_map, run, maps))
            maps = FoldMaps.of(run.site, drives, placement)

    labels, few = run.labels(drives, maps.placement), len(drives.reports) < FEW_REPORTS
    folds, share, without = list(maps.memory_without)[: None if few else 1], 1.0 if few else SHARE_OF_STEPS, {}
    for place, fold in enumerate(folds):
        span = (0.25 + 0.35 * place / len(folds), 0.25 + 0.35 * (place + 1) / len(folds))
        without[fold] = run.train(
            f"without-{fold}", replace(labels, weight=labels.weight * (drives.fold != fold)), span, share=share
        )
    encoders = {fold: each.encoder for fold, each in without.items()}
    caution = choose_caution(LeftOut.folds_of(maps, encoders).drives, encoders, run.cue_m2)
    left_out = LeftOut.folds_of(maps, {fold: each.with_caution(caution) for fold, each in encoders.items()})
    parameters, check = run.calibrated(left_out, maps)
    final = run.train("final", labels, (0.65, 0.9), None if few else without[folds[0]], share)
    return Localized(drives, maps, final.with_caution(caution), parameters, check)


def _on_the_map(run: Run, maps: FoldMaps) -> Placement:
    source = maps.near_placement()
    reports = min(run.trainer.effort, 1) * min(len(run.drives.reports), TRIAL_REPORTS)
    trial = LeftOut.every_fold(maps, source, max(int(reports), LEAST_TRIAL_REPORTS))
    parameters = tune(trial, run.for_placing(maps.parameters), run.cue_m2, with_encoder=False)
    return next_placement(maps, run.start, source, parameters)
