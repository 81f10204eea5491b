"""From a forecast or samples to advice: which beam and cell to use, and which beams to measure."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from xapp.data.arrays import Floats, Ints
from xapp.engine.beams.forecast import Forecast
from xapp.engine.runtime.kernels import kernel

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_WEIGHTS /= _WEIGHTS.sum()
# Rivals this many spreads below the leader are given no chance, which keeps the cost quadratic in few.
OUT_OF_REACH = 4.0
LEAST_SPREAD_DB = 0.06
SURE_ENOUGH = 0.95  # That the best beam is among those to measure.
# The same error in all of a UE's cells cannot change their order, which leaves this share of the shared variance.
BETWEEN_CELLS = 0.7


class Odds(NamedTuple):
    """For the links of a forecast."""

    rsrp_dbm: Floats  # [link, most beams], minus infinity after a cell's last
    spread_db: Floats  # [link, most beams]
    best_beam: Floats  # [link, most beams], the chance of being the cell's best
    best_cell: Floats  # [link], the chance of being the UE's strongest cell

    @classmethod
    def of(cls, known: Forecast) -> "Odds":
        rsrp_dbm, links = np.where(known.real, known.rsrp_dbm, -np.inf), np.arange(len(known.ue))
        start = rsrp_dbm.shape[1] * np.arange(len(links) + 1)
        best_beam = probability_best(rsrp_dbm.ravel(), known.own_spread_db.ravel(), start).reshape(rsrp_dbm.shape)
        best = links, rsrp_dbm.argmax(axis=1)
        level_db = np.sqrt(known.own_spread_db[best] ** 2 + BETWEEN_CELLS * known.common_spread_db[:, 0] ** 2)
        return cls(rsrp_dbm, known.spread_db, best_beam, probability_best(rsrp_dbm[best], level_db, known.start))

    @classmethod
    def of_samples(cls, known: Forecast, samples_dbm: Floats) -> "Odds":
        """The forecast counts as one more sample, so nothing is impossible. Shape: [link, most beams, sample]."""
        plain, count = cls.of(known), samples_dbm.shape[2]
        drawn_dbm = np.where(known.real[..., None], samples_dbm, -np.inf)
        level_dbm = drawn_dbm.max(axis=1)
        best_beam = (drawn_dbm == level_dbm[:, None]).sum(axis=2) + plain.best_beam
        best_cell = (level_dbm == np.maximum.reduceat(level_dbm, known.start[:-1])[known.ue]).sum(
            axis=1
        ) + plain.best_cell
        spread_db = np.maximum(samples_dbm.std(axis=2), 0.01) if count > 1 else known.spread_db
        return cls(drawn_dbm.mean(axis=2), spread_db, best_beam / (count + 1), best_cell / (count + 1))


class Choices(NamedTuple):
    """For each UE, the cell that is expected to be strongest and its best beam. Shapes: [ue]."""

    cell: Ints
    beam: Ints  # Within the cell.
    rsrp_dbm: Floats
    best_beam: Floats  # As in `Odds`.
    best_cell: Floats

    @classmethod
    def of(cls, known: Forecast) -> "Choices":
        odds = Odds.of(known)
        beam = odds.rsrp_dbm.argmax(axis=1)
        link = np.lexsort((-odds.rsrp_dbm[np.arange(len(beam)), beam], known.ue))[known.start[:-1]]
        best = link, beam[link]
        return cls(known.cell[link], beam[link], odds.rsrp_dbm[best], odds.best_beam[best], odds.best_cell[link])


def probability_best(rsrp_dbm: Floats, spread_db: Floats, start: Ints) -> Floats:
    """The chance that each option is the strongest of its group, if their errors are normal and independent.

    Group `g` is from `start[g]` to `start[g + 1]`. Shapes: 2 x [option] -> [option].
    """
    return _probability_best(rsrp_dbm.astype(float), np.maximum(spread_db, LEAST_SPREAD_DB, dtype=float), start)


@kernel
def _probability_best(rsrp_dbm: Floats, spread_db: Floats, start: Ints) -> Floats:
    chance, rivals = np.zeros(len(rsrp_dbm)), np.empty(len(rsrp_dbm), np.int64)
    for group in range(len(start) - 1):
        leader, count, total = start[group], 0, 0.0
        for option in range(start[group], start[group + 1]):
            leader = option if rsrp_dbm[option] > rsrp_dbm[leader] else leader
        for option in range(start[group], start[group + 1]):
            if rsrp_dbm[leader] - rsrp_dbm[option] < OUT_OF_REACH * math.hypot(spread_db[option], spread_db[leader]):
                rivals[count], count = option, count + 1
        for option in rivals[:count]:
            for node in range(len(_NODES)):
                value_dbm, above_all = rsrp_dbm[option] + spread_db[option] * _NODES[node], _WEIGHTS[node]
                for other in rivals[:count]:
                    if other != option and above_all > 1e-5:
                        above_all *= math.erfc((rsrp_dbm[other] - value_dbm) / (math.sqrt(2) * spread_db[other])) / 2
                chance[option] += above_all
            total += chance[option]
        for option in rivals[:count]:
            chance[option] /= total
    return chance


def enough_to_measure(best_beam: Floats) -> Ints:
    """How many of the likeliest beams hold the best with SURE_ENOUGH. Shapes: [..., beam] -> [...]."""
    held = np.cumsum(-np.sort(-best_beam, axis=-1), axis=-1)
    return np.asarray((held < SURE_ENOUGH * held[..., -1:]).sum(axis=-1) + 1)


def worth_measuring(rsrp_dbm: Floats, spread_db: Floats, count: int) -> Ints:
    """The beams whose measurement is expected to improve the choice most (the knowledge gradient)."""
    order = np.argsort(-rsrp_dbm, kind="stable")
    rival_dbm = np.where(np.arange(len(order)) == order[0], rsrp_dbm[order[min(1, len(order) - 1)]], rsrp_dbm[order[0]])
    z = -np.abs(rsrp_dbm - rival_dbm).astype(float) / spread_db
    gain_db = spread_db * (z * np.exp(log_ndtr(z)) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))
    return np.argsort(-gain_db, kind="stable")[:count]


def hold_or_switch(rsrp_dbm: Floats, held: int | None, hysteresis_db: float) -> int:
    """Keep the beam or cell in use until another is expected to beat it by more than the hysteresis."""
    best = int(rsrp_dbm.argmax())
    return held if held is not None and rsrp_dbm[best] - rsrp_dbm[held] <= hysteresis_db else best
