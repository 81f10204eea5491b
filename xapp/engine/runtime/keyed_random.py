"""Random numbers keyed by UE and report time, so that no answer depends on batching or on the replica."""

from statistics import NormalDist

import numpy as np

from xapp.engine.runtime.kernels import inlined

_BITS = 12
_LEVELS = 1 << _BITS
_NORMAL = np.array([NormalDist().inv_cdf((level + 0.5) / _LEVELS) for level in range(_LEVELS)], np.float32)


@inlined
def draw(seed: int, counter: int) -> int:
    """64 random bits (the SplitMix64 mixer). They hold five values for `uniform` and `normal`."""
    bits = np.uint64(seed) + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits ^ (bits >> np.uint64(31)))  # type: ignore[return-value]


@inlined
def uniform(bits: int, part: int) -> float:
    return (((bits >> (part * _BITS)) & (_LEVELS - 1)) + 0.5) / _LEVELS


@inlined
def normal(bits: int, part: int) -> float:
    return float(_NORMAL[(bits >> (part * _BITS)) & (_LEVELS - 1)])
