"""How alike a report is to those that were sent from each place."""

import math
from typing import NamedTuple

import numpy as np

from xapp.data.arrays import Floats, Ints
from xapp.engine.runtime.kernels import inlined, kernel
from xapp.engine.tracks import LEVELS_PER_DB, SLOTS, Tracks

# In a fingerprint, a beam this much weaker than another has 1/e of its weight.
SOFTNESS_DB = 20.0
# A fingerprint counts e times less for each 1/SHARPNESS by which its cosine falls short of 1, down to a floor.
SHARPNESS, FLOOR = 20.0, math.exp(-10)
NEGLIGIBLE = 0.3  # A smaller cosine adds under a fiftieth of the floor.


class Fingerprints(NamedTuple):
    """A few for each place. Each is the mean of some drives' reports there, as a unit vector over beams."""

    start: Ints  # [place + 1]
    group: Ints  # [fingerprint], of the drives behind it
    beam: Ints  # [fingerprint, entry]
    weight: Floats  # [fingerprint, entry], falling; 0 after the last


@kernel
def likeness(prints: Fingerprints, beams: int, tracks: Tracks, rows: Ints, near: Ints, without: Ints) -> Floats:
    """Of each track's newest report to some places, as a logarithm. It ignores fingerprints of the group `without`.

    A place of -1 gets 0.
    Shapes: near [row, n], without [row] -> [row, n].
    """
    found, own = np.zeros(near.shape, np.float32), np.zeros(beams, np.float32)
    for window, row in enumerate(rows):
        slot, square = (tracks.count[row] - 1) % SLOTS, 0.0
        heard = tracks.beam[row, slot, : tracks.size[row, slot]]
        for entry, beam in enumerate(heard):
            own[beam] = math.exp(tracks.level[row, slot, entry] / (LEVELS_PER_DB * SOFTNESS_DB))
            square += own[beam] ** 2
        per_length = 1 / math.sqrt(square)
        for n, place in enumerate(near[window]):
            if place < 0:
                continue
            total = FLOOR
            for number in range(prints.start[place], prints.start[place + 1]):
                product = _product(prints.beam[number], prints.weight[number], own) * per_length
                if product > NEGLIGIBLE and prints.group[number] != without[window]:
                    total += math.exp(np.float32(SHARPNESS * (product - 1)))
            found[window, n] = math.log(np.float32(total))
        for beam in heard:
            own[beam] = 0
    return found


@inlined
def _product(beams: Ints, weights: Floats, own: Floats) -> float:
    """Two sums, so that each addition need not wait for the one before."""
    even = odd = np.float32(0)
    for entry in range(0, len(beams) - 1, 2):
        even += weights[np.uint64(entry)] * own[np.uint16(beams[np.uint64(entry)])]
        odd += weights[np.uint64(entry + 1)] * own[np.uint16(beams[np.uint64(entry + 1)])]
    return float(even + odd + len(beams) % 2 * weights[-1] * own[beams[-1]])
