"""The diffusion decoder on ONNX Runtime: samples of the RSRP of every beam within reach."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xapp.data.arrays import Floats, Ints
from xapp.data.site import Site
from xapp.engine.beams.forecast import Forecast
from xapp.engine.beams.sampler import Sampler
from xapp.engine.memory.memory import Memory
from xapp.engine.memory.tiles import tile_at
from xapp.engine.runtime.sessions import Graph
from xapp.engine.tracking.estimates import Estimates

CLUES = 8
VALUES_AT_ONCE = 5120  # Beams times samples in one call: more spill out of a CPU's cache.


# Of the error that a cell's beams share, this part of the variance is shared by all of a UE's cells too.
ACROSS_CELLS = 0.3


@dataclass(frozen=True)
class Condition:
    """Everything that the decoder is told of some UEs. It holds no reference to the memory."""

    forecast: Forecast
    embedding: Floats  # [ue, latent]

    @classmethod
    def of(cls, memory: Memory, at: Estimates, forecast: Forecast) -> "Condition":
        return cls(forecast, memory.layers.embedding[tile_at(memory.tiles, at.position_m)])


class Gaussian(NamedTuple):
    """A cell's beams as the forecast has them. The decoder learns how real ones differ, in this one's white units."""

    rsrp_dbm: Floats  # [link, beam]
    own_db: Floats  # [link, beam]
    common_db: Floats  # [link, 1]
    real: Floats  # [link, beam], 0 or 1

    def clues(self, floor_dbm: float) -> Floats:
        """What the network sees beside each beam. Shape: [link, CLUES, padded beam]."""
        below_db = np.where(self.real, self.rsrp_dbm, -np.inf).max(axis=1, keepdims=True) - self.rsrp_dbm
        slope_db = np.gradient(below_db, axis=1) if below_db.shape[1] > 1 else 0 * below_db
        clues = np.broadcast_arrays(
            self.real,
            (self.rsrp_dbm - floor_dbm) / 20 - 1,
            below_db / 10 - 1,
            1 / (1 + below_db.clip(min=0) / 3),
            slope_db / 5,
            np.log(self.own_db / 2),
            np.log(self.common_db / 2 + 0.01),
            self.direction()[0],
        )
        return evened(np.stack(clues, axis=1, dtype=np.float32) * self.real[:, None])

    def direction(self) -> tuple[Floats, Floats]:
        """In each beam's own spreads: the unit vector of the shared error, and the spread along it."""
        shared = self.real * self.common_db / self.own_db
        length = np.linalg.norm(shared, axis=1, keepdims=True)
        return shared / (length + 1e-9), np.sqrt(1 + length**2)

    def whitened(self, values_dbm: Floats) -> Floats:
        """Shapes: [link, beam] -> the same."""
        (unit, stretch), spreads = self.direction(), (values_dbm - self.rsrp_dbm) / self.own_db
        return np.asarray(spreads + (1 / stretch - 1) * unit * (unit * spreads).sum(axis=1, keepdims=True))

    def coloured(self, white: Floats) -> Floats:
        """The inverse, for samples. Shapes: [link, beam, sample] -> the same."""
        unit, stretch = (each[..., None] for each in self.direction())
        spreads = white + (stretch - 1) * unit * (unit * white).sum(axis=1, keepdims=True)
        return np.asarray(self.rsrp_dbm[..., None] + self.own_db[..., None] * spreads)


def evened(values: Floats, filler: float = 0.0) -> Floats:
    """The network takes an even number of beams. Shapes: [..., most beams] -> [..., padded beam]."""
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, values.shape[-1] % 2)], constant_values=filler)


class Decoder:
    def __init__(self, graph: bytes, site: Site, device: Literal["cpu", "cuda"]) -> None:
        self._graph, self._site = Graph(graph, device), site

    def sample(self, condition: Condition, seeds: Ints, samples: int, sampler: Sampler) -> Floats:
        """RSRP in dBm. Each UE's samples follow from its seed alone. Shape: [link, most beams, sample]."""
        known, (gaussian, given) = condition.forecast, self._prepared(condition)
        start, unit = known.start, evened(gaussian.direction()[0])
        group = max(1, VALUES_AT_ONCE * len(seeds) // (samples * known.real.size))
        white = [
            self._white(given, unit, start[first : first + group + 1], seeds[first : first + group], samples, sampler)
            for first in range(0, len(seeds), group)
        ]
        return gaussian.coloured(np.concatenate(white)[:, : known.real.shape[1]])

    def _prepared(self, condition: Condition) -> tuple[Gaussian, dict[str, NDArray[Any]]]:
        """The forecast, and the network's inputs for each link."""
        known = condition.forecast
        gaussian = Gaussian(known.rsrp_dbm, known.own_spread_db, known.common_spread_db, known.real.astype(np.float32))
        return gaussian, {"clues": gaussian.clues(self._site.floor_dbm), "embedding": condition.embedding[known.ue]}

    def _white(
        self, given: dict[str, NDArray[Any]], unit: Floats, start: Ints, seeds: Ints, samples: int, sampler: Sampler
    ) -> Floats:
        """For the UEs whose links begin at `start`. Shape: [link, padded beam, sample]."""
        links, beams = np.repeat(np.arange(start[0], start[-1]), samples), unit.shape[1]
        given = {name: values[links] for name, values in given.items()}
        generators = [np.random.default_rng(seed % 2**63) for seed in seeds.tolist()]

        def noise() -> Floats:
            # Samples come in mirrored pairs, so that even two have nearly the right mean.
            own = (unit[first:end] for first, end in pairwise(start.tolist()))
            half = np.concatenate([_noise(each, next(own), (samples + 1) // 2) for each in generators])
            return np.concatenate((half, -half), axis=1)[:, :samples].reshape(-1, beams)

        def velocity(noisy: Floats, angle: float) -> Floats:
            return self._graph.run(noisy=noisy, angle=np.full(len(noisy), angle, np.float32), **given)[0]

        return sampler.sample(velocity, noise).reshape(-1, samples, beams).swapaxes(1, 2)


def _noise(rng: np.random.Generator, unit: Floats, samples: int) -> Floats:
    """White for each link of one UE, but alike between links along their shared errors. Shape: [link, sample, beam]."""
    noise, unit = rng.standard_normal((len(unit), samples, unit.shape[1]), np.float32), unit[:, None]
    along, of_ue = (unit * noise).sum(axis=2, keepdims=True), rng.standard_normal((samples, 1), np.float32)
    return np.asarray(noise + unit * (((1 - ACROSS_CELLS) ** 0.5 - 1) * along + ACROSS_CELLS**0.5 * of_ue), np.float32)
