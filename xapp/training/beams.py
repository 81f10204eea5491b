"""Training what foresees the beams, once the map is drawn: the forecaster, and then the decoder around it."""

from collections.abc import Callable

import numpy as np
import torch

from xapp.engine.beams.decoder import CLUES
from xapp.engine.beams.forecaster import FILTER_WIDENING
from xapp.engine.encoder.anchors import AnchorSource
from xapp.engine.model import DECODER, FORECASTER
from xapp.engine.tracking.parameters import TrackerParameters
from xapp.networks.decoder import Denoiser
from xapp.training.drives import Drives
from xapp.training.mapping.fold_maps import FoldMaps
from xapp.training.mapping.left_out import LeftOut
from xapp.training.networks.decoder_task import DecoderTask
from xapp.training.networks.encoder_trainer import EncoderTrainer
from xapp.training.networks.export import export_decoder, export_forecaster
from xapp.training.networks.fitting import Schedule, fit
from xapp.training.networks.forecaster_task import ForecasterTask
from xapp.training.networks.later_reports import examples_of

MOST_REPORTS, MOST_VALUES = 70_000, 3_000_000  # Of the examples; values are links times beams.
FORECASTER_EPOCHS, FORECASTER_STEPS = 8, (40, 3000)
DECODER_EPOCHS, DECODER_STEPS = 4, (30, 1500)


def train_beam_networks(
    maps: FoldMaps,
    drives: Drives,
    source: AnchorSource,
    parameters: TrackerParameters,
    trainer: EncoderTrainer,
    report: Callable[[str, float], None],
) -> dict[str, bytes]:
    """Their ONNX files. `drives` are of all kinds, indoor ones too. `report` takes a stage, and how much is done."""
    site, rng = maps.memory.site, np.random.default_rng(trainer.seed)
    values = maps.memory.links.beams.max() * min(len(site.cells), drives.reports.sizes.mean())
    most = min(MOST_REPORTS, MOST_VALUES / values) * min(trainer.effort, 1)
    report("Training the forecaster", 0.0)
    left_out = LeftOut.of_any(maps, source, drives.sample(int(most), rng))
    torch.manual_seed(trainer.seed)
    if (examples := examples_of(left_out, parameters, rng)) is None:
        return {DECODER: export_decoder(Denoiser(trainer.preset, CLUES))}

    def train(name: str, task: ForecasterTask | DecoderTask, epochs: int, bounds: tuple[int, int], done: float) -> None:
        steps = np.clip(epochs * task.steps_per_epoch, bounds[0], bounds[1] * trainer.effort)
        schedule = Schedule(max(2, round(steps)), trainer.seed, learning_rate=5e-3)
        stage = f"Training the {name}"
        fit(
            task.to(trainer.device),
            task.loss,
            schedule,
            trainer.checkpoints,
            lambda more: report(stage, done + more / 3),
            name,
        )

    forecasting = ForecasterTask(examples)
    train("forecaster", forecasting, FORECASTER_EPOCHS, FORECASTER_STEPS, 1 / 3)
    forecasting.calibrate(parameters.lasting * parameters.beam_kinship)
    decoding = DecoderTask(examples, forecasting.network, trainer.preset, site)
    train("decoder", decoding, DECODER_EPOCHS, DECODER_STEPS, 2 / 3)
    if site.reporting == "strongest":
        forecasting.network.own_scale *= FILTER_WIDENING
    return {FORECASTER: export_forecaster(forecasting.network), DECODER: export_decoder(decoding.denoiser)}
