"""`beammap serve` with its engine swapped for a reference: python -m benchmarks.load.reference NAME [flags].

plain     One report at a time, on the same gRPC and Redis path.
threaded  The same on the service's two threads, so two reports at a time.
ceiling   That path with the engine left out. Reports still enter their windows, and the same bytes are stored.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from xapp.cli.main import main
from xapp.data.arrays import Floats, Ints
from xapp.data.reports import Reports
from xapp.engine.tracking.tracker import Tracker
from xapp.engine.tracks import THINNING, Tracks
from xapp.service.core.ingest import batcher
from xapp.service.core.ingest.processor import BatchProcessor
from xapp.service.core.lifecycle import loaded_model


def plain() -> None:
    threaded()
    _swap(batcher, "WORKERS", 1)


def threaded() -> None:
    attempt: Callable[..., Ints] = BatchProcessor._attempt

    def singly(
        self: BatchProcessor, model: loaded_model.LoadedModel, reports: Reports, previous: Ints, arrival_s: Floats
    ) -> Ints:
        rows = np.arange(len(reports))[:, None]
        return np.concatenate(
            [attempt(self, model, reports.take(each), previous[each], arrival_s[each]) for each in rows]
        )

    _swap(BatchProcessor, "_attempt", singly)


def ceiling() -> None:
    def advance(tracker: Tracker, tracks: Tracks, rows: Ints) -> None:
        tracks.kept[rows] = tracker.parameters.particles // THINNING

    _swap(Tracker, "_advance", advance)


def _swap(owner: Any, name: str, value: Any) -> None:
    getattr(owner, name)  # A renamed method must fail here, not be left in place.
    setattr(owner, name, value)


if __name__ == "__main__":
    {"plain": plain, "threaded": threaded, "ceiling": ceiling}[sys.argv[1]]()
    _swap(loaded_model, "warm_up", lambda _: None)
    sys.argv[1:2] = ["serve", "--no-learn"]
    main()
