"""Compiles the engine's kernels, or reads them from numba's cache. It runs before pytest is installed."""

import fcntl
from pathlib import Path

from xapp.engine.engine import Engine
from xapp.engine.model import Model
from xapp.engine.warm_up import warm_up


def load_kernels():
    with open(__file__) as lock:  # One process compiles, and the others wait for that.
        fcntl.flock(lock, fcntl.LOCK_EX)
        warm_up(Engine(Model.load(Path(__file__).parents[1] / "models" / "district")))


if __name__ == "__main__":
    load_kernels()
