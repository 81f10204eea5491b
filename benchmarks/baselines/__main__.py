"""Train and judge every baseline, and print them beside beammap."""

from pathlib import Path

import typer

from benchmarks.baselines.comparison import METHODS, Comparison
from benchmarks.scoring import SHIPPED, print_table
from xapp.engine.engine import Engine
from xapp.engine.model import Model

COLUMNS = ("live_mean_m", "live_p95_m", "smoothed_mean_m", "smoothed_p95_m", "top1", "capacity_los", "capacity_nlos")


def main(model: Path = SHIPPED, effort: float = 1.0, only: str = "") -> None:
    """Each network trains for `effort` times ten minutes. `only` picks the methods whose names hold that text."""
    comparison = Comparison()
    rows = {"beammap": comparison.beammap(Engine(Model.load(model)))}
    print_table(rows | {name: comparison.baseline(name, 10 * effort) for name in METHODS if only in name}, COLUMNS)


if __name__ == "__main__":
    typer.run(main)
