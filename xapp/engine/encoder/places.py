"""Places: the spots where outdoor reports were sent in training, among which the encoder sharpens its answer.

The network's own components are smooth, and hold anywhere. It also gives a query, and each place near those
components is scored by how well its key matches that, and by how alike its fingerprints are to the newest
report. On a street that many have taken, this is far more exact.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from xapp.data.arrays import Floats, Ints
from xapp.engine.encoder.anchors import centres, densities
from xapp.engine.encoder.fingerprints import Fingerprints
from xapp.engine.runtime.kernels import kernel
from xapp.engine.tracks import AT_X, AT_Y, SHARE, XX, XY, YY

SCORED = 96  # The places that are scored for one report. It keeps the cost from following the site's size.
# In serving, a place is not scored if the network's components give it less than this share of the best one's
# density, nor is any if places get less than this share of the anchor.
LEAST_DENSITY, LEAST_SHARE = 0.01, 0.02
KEPT = 8  # The best of those, which become components of the anchor.
WIDTH = 0.55  # The scale of such a component, in spacings.


@dataclass(frozen=True)
class Places:
    spacing_m: float
    centres_m: Floats  # [place, 2]
    keys: Floats  # [place, key + 1]; the last column is a bias
    fingerprints: Fingerprints

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.centres_m)

    @cached_property
    def _neighbours(self) -> Ints:
        return np.asarray(self._tree.query(self.centres_m, range(1, min(SCORED, len(self.centres_m)) + 1))[1], np.int32)

    def nearest(self, position_m: Floats) -> Ints:
        return np.asarray(self._tree.query(np.nan_to_num(position_m))[1])

    def around(self, mixture: Floats) -> Ints:
        """Shapes: [report, component, column] -> [report, SCORED]."""
        return self._neighbours[self.nearest(centres(mixture)[:, :2])]

    def likely(self, mixture: Floats, share: Floats) -> tuple[Ints, Floats]:
        """As `around`, with -1 for places that are not worth scoring, and the mixture's density at each."""
        near, wanted = np.full((len(mixture), self._neighbours.shape[1]), -1, np.int32), share >= LEAST_SHARE
        near[wanted] = self.around(mixture[wanted])
        return near, _prune(mixture, near, self.centres_m)

    def sharpened(self, mixture: Floats, near: Ints, odds: Floats, query: Floats, share: Floats) -> Floats:
        """The mixture with KEPT more components, which take up to `share` [report] of its weight.

        `odds` [report, SCORED] are those of the places `near`, before their keys are matched with the query.
        """
        return _sharpened(mixture, near, odds, query, share, self.centres_m, self.keys, WIDTH * self.spacing_m)


@kernel
def _prune(mixture: Floats, near: Ints, centres_m: Floats) -> Floats:
    found, points_m = np.zeros(near.shape), np.empty((near.shape[1], 2), np.float32)
    for report in range(len(near)):
        if near[report, 0] >= 0:
            for n, place in enumerate(near[report]):
                points_m[n, 0], points_m[n, 1] = centres_m[place, 0], centres_m[place, 1]
            density = densities(mixture[report], points_m, 1.0)
            least = LEAST_DENSITY * density.max()
            for n in range(len(density)):
                found[report, n], near[report, n] = density[n], near[report, n] if density[n] >= least else -1
    return found


@kernel
def _sharpened(
    mixture: Floats,
    near: Ints,
    prior: Floats,
    query: Floats,
    share: Floats,
    centres_m: Floats,
    keys: Floats,
    scale_m: float,
) -> Floats:
    free = mixture.shape[1]
    out, odds = np.zeros((len(mixture), free + KEPT, 6), np.float32), np.empty(near.shape[1])
    for report in range(len(mixture)):
        own = mixture[report]
        for n, place in enumerate(near[report]):
            match = keys[place, -1]
            for column in range(keys.shape[1] - 1 if place >= 0 else 0):
                match += query[report, column] * keys[place, column]
            odds[n] = math.exp(min(match, 300.0)) * prior[report, n] if place >= 0 else 0.0
        total, left = odds.sum() + 1e-300, 1.0
        for part in range(free, free + KEPT):
            best = 0
            for n in range(len(odds) if total > 1e-300 else 0):
                best = n if odds[n] > odds[best] else best
            out[report, part, SHARE] = share[report] * odds[best] / total
            out[report, part, AT_X] = centres_m[near[report, best], 0] if odds[best] else own[0, AT_X]
            out[report, part, AT_Y] = centres_m[near[report, best], 1] if odds[best] else own[0, AT_Y]
            out[report, part, XX], out[report, part, XY], out[report, part, YY] = scale_m**2, 0, scale_m**2
            left -= out[report, part, SHARE]
            odds[best] = 0
        for part in range(free):
            for column in range(6):
                out[report, part, column] = own[part, column]
            out[report, part, SHARE] *= max(left, 0.0)
    return out
