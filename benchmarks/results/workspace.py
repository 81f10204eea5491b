"""A folder that keeps the sites, models and figures of one run, so that a run that was stopped can go on."""

import json
import multiprocessing
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.cost import cost_of
from benchmarks.scoring import SITES
from xapp.evaluation.metrics import Figures

GENERATED = {"district": ("district", 1), "metro": ("metro", 1)} | {f"district-{n}": ("district", n) for n in (3, 4)}
# Copies of `district`, each without some tables.
WITHOUT = {"district-no-ranges": ("ranges.parquet", "handovers.parquet"), "district-no-cues": ("cues.parquet",)}


class LackingError(Exception):
    """A table needs something that the run was not given."""


@dataclass(frozen=True)
class Workspace:
    folder: Path
    measured: Path | None = None  # Holds the measured sites, which are not part of the project.
    checkout: Path | None = None  # Of the first release, to compare speeds with.

    def site(self, name: str) -> Path:
        """The folder with its `train` and `test`."""
        own = self.folder / "sites" / name
        if name in GENERATED:
            size, seed = GENERATED[name]
            self.figures(f"making {name}", lambda: cost_of("-m", "benchmarks.network", size, own, "--seed", seed))
        elif name in WITHOUT:
            if not own.exists():
                shutil.copytree(self.site("district"), own, ignore=shutil.ignore_patterns(*WITHOUT[name]))
        elif (SITES / name).exists():
            return SITES / name
        elif self.measured and (self.measured / name).exists():
            return self.measured / name
        else:
            raise LackingError(f"the site {name}: see --measured")
        return own

    def model(self, name: str) -> Path:
        self.training(name)
        return self.folder / "models" / name

    def training(self, name: str) -> Figures:
        """Train a site with the defaults, and give what that cost."""
        arguments = "train", self.site(name) / "train", "--out", self.folder / "models" / name, "--device", "cpu"
        return self.figures(f"training {name}", lambda: cost_of("-m", "xapp", *arguments))

    def figures(self, name: str, measure: Callable[[], Any]) -> Any:
        """Measured now, unless the folder has them. Each has a process of its own, so that none weighs on the next."""
        path = self.folder / "figures" / f"{name}.json"
        if not path.exists():
            print(f"Measuring: {name}", flush=True)
            path.parent.mkdir(parents=True, exist_ok=True)
            process = multiprocessing.get_context("fork").Process(target=_save, args=(measure, path))
            process.start()
            process.join()
            if not path.exists():
                raise RuntimeError(f"measuring {name} failed")
        return json.loads(path.read_text())


def _save(measure: Callable[[], Any], path: Path) -> None:
    path.write_text(json.dumps(measure(), indent=1, default=float))
