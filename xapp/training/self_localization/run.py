"""What both orders of work start from, share and end in."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xapp.data.arrays import Floats
from xapp.data.site import Site
from xapp.engine.self_check import Check
from xapp.engine.tracking.parameters import TrackerParameters
from xapp.engine.tracks import MOST_PARTICLES
from xapp.training.drives import Drives
from xapp.training.localization.cue_smoothing import fit_cue_model
from xapp.training.localization.first_positions import Start
from xapp.training.localization.placing import cued_belief, with_cues
from xapp.training.mapping.calibration import FEWER_PARTICLES, calibrate, tune
from xapp.training.mapping.fold_maps import FoldMaps
from xapp.training.mapping.left_out import LeftOut
from xapp.training.mapping.map_maker import Placement
from xapp.training.networks.encoder_task import Labels
from xapp.training.networks.encoder_trainer import EncoderTrainer, Trained
from xapp.training.validation import self_check

PLACING, ENCODING = "Placing the reports", "Training the encoder"

Progress = Callable[[str, float], None]  # Takes a stage's name, and the share of all training that is done.


@dataclass(frozen=True)
class Localized:
    drives: Drives  # All of them. The maps have only those outdoors.
    maps: FoldMaps
    trained: Trained
    parameters: TrackerParameters
    check: Check


@dataclass(frozen=True)
class Run:
    site: Site  # With its `grid_m`, and its cell records mended.
    drives: Drives
    start: Start
    trainer: EncoderTrainer
    progress: Progress

    @property
    def cue_m2(self) -> float:
        """A typical cue's variance on each axis."""
        return float(np.median(self.start.cue_model.variance_m2)) if len(self.drives.cues) else 0.0

    def for_placing(self, parameters: TrackerParameters) -> TrackerParameters:
        """A low effort places the reports with fewer particles. The model is still tuned with its own number."""
        particles = 16 * round(self.trainer.effort * MOST_PARTICLES / 16)
        return parameters._replace(particles=min(parameters.particles, max(particles, min(FEWER_PARTICLES))))

    def labels(self, placed: Drives, placement: Placement, indoor: Floats | None = None) -> Labels:
        """For all reports, from a placement of some of their drives. Shape: indoor [drive]."""
        ue = self.drives.reports.ue
        rows, position_m, weight = np.isin(ue, placed.reports.ue), np.zeros((len(ue), 2)), np.zeros(len(ue))
        position_m[rows], weight[rows] = placement.position_m, placement.weight
        indoor = np.zeros(len(self.drives)) if indoor is None else indoor
        return Labels(position_m, weight, indoor[ue], bool(indoor.any()))

    def train(
        self, name: str, labels: Labels, span: tuple[float, float], earlier: Trained | None = None, share: float = 1.0
    ) -> Trained:
        """`span` is the part of all training that this takes. The rest is as in `EncoderTrainer.train`."""

        def report(done: float) -> None:
            self.progress(ENCODING, span[0] + done * (span[1] - span[0]))

        return self.trainer.train(name, self.site, self.drives, labels, report, earlier, share)

    def placement(self, name: str, done: float, place: Callable[[], Placement]) -> Placement:
        """From its checkpoint, or else made now."""
        self.progress(PLACING, done)
        placement = self.trainer.checkpoints.placement(name) or place()
        self.trainer.checkpoints.save_placement(name, placement)
        return placement

    def calibrated(self, left_out: LeftOut, maps: FoldMaps) -> tuple[TrackerParameters, Check]:
        """The tracker's final parameters, and how well it does with them."""
        drives, placement = left_out.drives, maps.placement
        parameters, cue_model = tune(left_out, maps.parameters, self.cue_m2), fit_cue_model(drives)
        placed = np.isin(maps.drives.reports.ue, drives.reports.ue)
        found = left_out.track(parameters, smoothed=not placed.any())
        if placed.any():
            placed_m = placement.position_m[placed]
        else:
            placed_m = with_cues(drives, cue_model, found, placement.error_m)[0][:, :2]
        parameters = calibrate(left_out, parameters, cued_belief(drives, cue_model, found.motion), placed_m, placement)
        return parameters, self_check(left_out, parameters)
