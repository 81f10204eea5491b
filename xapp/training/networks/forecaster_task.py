"""The forecaster, fitted to later reports. That needs no label."""

import math

import numpy as np
import torch
from scipy.stats import median_abs_deviation
from torch import Tensor, nn
from torch.nn import functional

from xapp.data.arrays import Floats, Ints, ranges, starts_of
from xapp.engine.beams.advice import probability_best
from xapp.engine.beams.forecaster import GUESSES, MEASUREMENT_DB2, OF_BEAM, OF_LINK
from xapp.networks.forecaster import Forecaster
from xapp.training.networks.later_reports import Examples

VALUES_PER_STEP = 5000
# Beside the likelihood, these weigh the choice of the beam, and that of the cell. Choices are softened by so many dB.
BEAM_WEIGHT, CELL_WEIGHT, SOFTNESS_DB = 6.0, 5.0, 1.0
HALF_CAPACITY_DB = 5.0  # A beam that is about this much weaker than the best gives half of its capacity.
OWN_SCALES, CALIBRATION_LINKS = (0.7, 0.85, 1.0, 1.15, 1.3, 1.5, 1.75, 2.0, 2.5), 20_000


class ForecasterTask(nn.Module):
    def __init__(self, examples: Examples) -> None:
        super().__init__()
        self.network, self._examples = Forecaster(GUESSES, OF_BEAM, OF_LINK), examples
        self._start = np.flatnonzero(np.diff(examples.question, prepend=-1, append=-1))
        self._questions_per_step = max(1, VALUES_PER_STEP * (len(self._start) - 1) // examples.real.size)

    @property
    def steps_per_epoch(self) -> float:
        return self._examples.real.size / VALUES_PER_STEP

    def loss(self, rng: np.random.Generator) -> Tensor:
        questions = rng.integers(len(self._start) - 1, size=self._questions_per_step)
        counts, device = np.diff(self._start)[questions], self.network.beside.weight.device
        rows = ranges(self._start[questions], counts)
        *inputs, later_dbm, bar_dbm, weight = (
            torch.as_tensor(each[rows], device=device) for each in self._examples[:7]
        )
        rsrp_dbm, own_db, common_db = self.network(*inputs)
        real, named = inputs[3] > 0, later_dbm.isfinite()
        each = _misfit(rsrp_dbm, own_db, common_db, later_dbm, bar_dbm, real)
        # A beam that was left out can be chosen too, but only where it is known to be weaker.
        open_to_choice = named | (real & (bar_dbm.isfinite() & named.any(dim=1))[:, None])
        later_dbm = torch.where(named, later_dbm, bar_dbm.nan_to_num()[:, None] - 3)
        each = each + BEAM_WEIGHT * _regret(rsrp_dbm, later_dbm, open_to_choice)
        question = torch.as_tensor(np.arange(len(counts)).repeat(counts), device=device)
        levels = (values.masked_fill(~real, -1e3).amax(dim=1) for values in (rsrp_dbm, later_dbm))
        chosen = _regret(*(_by_question(level, question) for level in (*levels, bar_dbm.isfinite())))
        return ((weight * each).sum() + CELL_WEIGHT * chosen.sum()) / weight.sum()

    def calibrate(self, beam_correlation: float) -> None:
        """Scale each beam's own spread until first choices are the best of later reports as often as they claim.

        Reports with one beam of a cell rank none, nor do they show which errors the beams share. Then the median error
        must fit, and `beam_correlation`, that of neighbouring beams' errors on the map, is taken out of the variance.
        """
        named = np.isfinite(self._examples.later_dbm).sum(axis=1)
        if (named > 1).any():
            self.network.own_scale *= self._scale_by_choices(np.flatnonzero(named > 1))
        elif len(rows := np.flatnonzero((named == 1) & (self._examples.real.sum(axis=1) > 1))):
            self.network.own_scale *= self._scale_by_median(rows) * math.sqrt(1 - beam_correlation)

    def _forecast(self, rows: Ints) -> tuple[Examples, Floats, Floats, Floats]:
        """An even sample of these examples, and the network's outputs for it."""
        examples = Examples._make(each[rows[:: len(rows) // CALIBRATION_LINKS + 1]] for each in self._examples)
        with torch.no_grad():
            rsrp_dbm, own_db, common_db = self.network.cpu()(*map(torch.as_tensor, examples[:4]))
        return examples, rsrp_dbm.numpy(), own_db.numpy(), common_db.numpy()

    def _scale_by_median(self, rows: Ints) -> float:
        examples, rsrp_dbm, own_db, common_db = self._forecast(rows)
        errors = (examples.later_dbm - rsrp_dbm) / np.sqrt(own_db**2 + common_db**2 + MEASUREMENT_DB2)
        return float(np.clip(median_abs_deviation(errors, None, scale="normal", nan_policy="omit"), OWN_SCALES[0], 1))

    def _scale_by_choices(self, rows: Ints) -> float:
        examples, rsrp_dbm, own_db, _ = self._forecast(rows)
        named = np.isfinite(examples.later_dbm)
        rivals = named | ((examples.real > 0) & np.isfinite(examples.bar_dbm[:, None]))
        is_best = examples.later_dbm == np.fmax.reduce(examples.later_dbm, axis=1, keepdims=True)
        is_best = is_best / is_best.sum(axis=1, keepdims=True)

        def overconfidence(scale: float) -> float:
            chance = np.zeros(rivals.shape)
            as_reported_db = np.sqrt((scale * own_db[rivals]) ** 2 + MEASUREMENT_DB2)
            chance[rivals] = probability_best(rsrp_dbm[rivals], as_reported_db, starts_of(rivals.sum(axis=1)))
            first = np.arange(len(chance)), chance.argmax(axis=1)
            return abs(float((chance[first] - is_best[first]).mean()))

        return min(OWN_SCALES, key=overconfidence)


def common_error(error_db: Tensor, variance_db2: Tensor, common_db: Tensor, named: Tensor) -> tuple[Tensor, Tensor]:
    """The error that a cell's beams share, given those of the named ones: its mean and variance. Shapes: [link, 1]."""
    left_db2 = 1 / (common_db**-2 + (named / variance_db2).sum(dim=1, keepdim=True))
    return left_db2 * (named * error_db / variance_db2).sum(dim=1, keepdim=True), left_db2


def _misfit(
    rsrp_dbm: Tensor, own_db: Tensor, common_db: Tensor, later_dbm: Tensor, bar_dbm: Tensor, real: Tensor
) -> Tensor:
    """Minus the log-likelihood of the named beams, and that the others lie below the bar. Shape: [link]."""
    named, variance_db2 = later_dbm.isfinite(), own_db**2 + MEASUREMENT_DB2
    error_db = torch.where(named, later_dbm.nan_to_num() - rsrp_dbm, 0)
    shared_db, left_db2 = common_error(error_db, variance_db2, common_db, named)
    of_beams = named * ((error_db - shared_db) ** 2 / variance_db2 + variance_db2.log())
    of_cell = (shared_db / common_db) ** 2 + (common_db**2 / left_db2).log()
    room = (bar_dbm.nan_to_num()[:, None] + 0.5 - rsrp_dbm - shared_db) / (variance_db2 + left_db2).sqrt()
    above = -functional.logsigmoid(1.7 * room) * (real & ~named & bar_dbm.isfinite()[:, None])
    # The beams of a cell that goes unheard are low together, so only its likeliest counts.
    return (of_beams.sum(dim=1) + of_cell[:, 0]) / 2 + torch.where(
        named.any(dim=1), above.sum(dim=1), above.amax(dim=1)
    )


def _regret(rsrp_dbm: Tensor, later_dbm: Tensor, open_to_choice: Tensor) -> Tensor:
    """The share of capacity that choosing by `rsrp_dbm` loses. Shapes: 3 x [choice, option] -> [choice]."""
    chance = (rsrp_dbm / SOFTNESS_DB).masked_fill(~open_to_choice, -1e4).softmax(dim=1)
    short_db = (later_dbm.masked_fill(~open_to_choice, -1e3).amax(dim=1, keepdim=True) - later_dbm).clamp(min=0)
    return (chance * open_to_choice * (1 - 2 ** (-short_db / HALF_CAPACITY_DB))).sum(dim=1)


def _by_question(values: Tensor, question: Tensor) -> Tensor:
    """Padded with zeros. Shapes: 2 x [link] -> [question, most links]."""
    place = torch.arange(len(question), device=question.device) - torch.searchsorted(question, question)
    return values.new_zeros((int(question[-1]) + 1, int(place.max()) + 1)).index_put((question, place), values)
