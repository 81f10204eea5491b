"""The decoder, fitted to later reports: a network never has the full CSI that the paper trains on."""

import numpy as np
import torch
from scipy.special import ndtr, ndtri
from torch import Tensor, nn

from xapp.data.arrays import Floats
from xapp.data.site import Site
from xapp.engine.beams.decoder import CLUES, Gaussian, evened
from xapp.engine.beams.forecaster import MEASUREMENT_DB2, Inputs, with_weak_beams
from xapp.networks.decoder import Denoiser
from xapp.networks.forecaster import Forecaster
from xapp.networks.presets import Preset
from xapp.training.networks.forecaster_task import common_error
from xapp.training.networks.later_reports import Examples

VALUES_PER_STEP = 6000
LINKS_AT_ONCE = 4096
# Noise on the embedding, so that the decoder cannot use it to recognize single training reports.
EMBEDDING_NOISE = 0.5


class DecoderTask(nn.Module):
    """A denoiser, and the links whose cell a later report named."""

    def __init__(self, examples: Examples, forecaster: Forecaster, preset: Preset, site: Site) -> None:
        super().__init__()
        self.denoiser, self._floor_dbm = Denoiser(preset, CLUES), site.floor_dbm
        pieces = zip(*(torch.split(torch.as_tensor(each), LINKS_AT_ONCE) for each in examples[:4]), strict=True)
        with torch.no_grad():
            outputs = zip(*(forecaster.cpu()(*piece) for piece in pieces), strict=True)
        rsrp_dbm, own_db, common_db = (torch.cat(each).numpy() for each in outputs)
        if site.reporting == "strongest":  # It must learn around the very forecast that it will be given.
            rsrp_dbm = with_weak_beams(Inputs._make(examples[:4]), examples.named, examples.question, rsrp_dbm)
        named = np.isfinite(examples.later_dbm).any(axis=1)
        self._examples = Examples._make(each[named] for each in examples)
        self._forecast = Gaussian._make(each[named] for each in (rsrp_dbm, own_db, common_db, examples.real))

    @property
    def steps_per_epoch(self) -> float:
        return self._examples.real.size / VALUES_PER_STEP

    def loss(self, rng: np.random.Generator) -> Tensor:
        real = self._examples.real
        rows = rng.integers(len(real), size=max(1, VALUES_PER_STEP // real.shape[1]))
        forecast = Gaussian._make(each[rows] for each in self._forecast)
        examples = Examples._make(each[rows] for each in self._examples)
        as_reported = forecast._replace(own_db=np.sqrt(forecast.own_db**2 + MEASUREMENT_DB2))
        white = as_reported.whitened(_completed_dbm(as_reported, examples, rng)).clip(-6, 6)
        counted = evened(forecast.real) > 0
        clean = np.where(counted, evened(white), rng.standard_normal(counted.shape))
        noise, angle = rng.standard_normal(clean.shape), np.minimum(rng.uniform(0, 1.1, len(rows)), 1) * np.pi / 2
        cos, sin = np.cos(angle)[:, None], np.sin(angle)[:, None]
        embedding = examples.embedding + EMBEDDING_NOISE * rng.standard_normal(examples.embedding.shape, np.float32)
        *inputs, wanted, weight = (
            torch.as_tensor(each, dtype=torch.float32, device=self.denoiser.context.weight.device)
            for each in (
                cos * clean + sin * noise,
                angle,
                forecast.clues(self._floor_dbm),
                embedding,
                cos * noise - sin * clean,
                counted,
            )
        )
        return (weight * (self.denoiser(*inputs) - wanted) ** 2).sum() / weight.sum()  # type: ignore[no-any-return]


def _completed_dbm(forecast: Gaussian, examples: Examples, rng: np.random.Generator) -> Floats:
    """The later report, with the beams that it left out drawn from the forecast, given those that it named."""
    named, own_db = np.isfinite(examples.later_dbm), forecast.own_db
    given = (np.nan_to_num(examples.later_dbm - forecast.rsrp_dbm), own_db**2, forecast.common_db, named)
    shared_db, left_db2 = (each.numpy() for each in common_error(*map(torch.as_tensor, given)))
    centre_dbm = forecast.rsrp_dbm + shared_db + np.sqrt(left_db2) * rng.standard_normal(shared_db.shape)
    below = ndtr((np.nan_to_num(examples.bar_dbm, nan=np.inf)[:, None] + 0.5 - centre_dbm) / own_db)
    drawn = ndtri((below * rng.random(named.shape)).clip(1e-9, 1 - 1e-9))
    return np.where(named, examples.later_dbm, centre_dbm + own_db * drawn)
