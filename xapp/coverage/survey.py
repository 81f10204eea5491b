"""One pass over a file of reports: read, locate, count, and check the cell table."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xapp.coverage.bearings import observe
from xapp.coverage.levels import CellChanges, Levels
from xapp.coverage.locating import choose_stride, locate
from xapp.coverage.reading import Traffic, open_traffic
from xapp.coverage.tallies import Located, Tallies, tally
from xapp.data.arrays import Floats
from xapp.data.errors import InputError
from xapp.data.site import Site
from xapp.engine.engine import Engine
from xapp.training.localization.cell_records import Fit, Observations, check_cell_records

Progress = Callable[[str, float], None]

MOST_THREADS = 4  # Each holds a chunk, and the interpreter lock leaves little for more.
BEARINGS_PER_CELL = 6000  # Enough to check a record. Later chunks add no more.
READING_SHARE = 0.06  # Of the time.
SIDES_M = np.outer(10.0 ** np.arange(-1, 4), (1, 2.5, 5)).ravel()
ROUNDING_UP = 1.25  # A side may exceed the usual radius by this factor.
# Squares are made up to this many sizes larger, if this share of the reports can then be shown.
MOST_ENLARGEMENTS, WANTED_SHOWN = 2, 0.7


@dataclass(frozen=True)
class Criteria:
    weak_dbm: float
    min_ues: int
    square_m: float | None = None  # Chosen from the reports if not given.

    def __post_init__(self) -> None:
        if not math.isfinite(self.weak_dbm + (self.square_m or 0)):
            raise InputError("--weak-dbm and --square-m must be numbers")


@dataclass(frozen=True)
class Survey:
    site: Site
    square_m: float
    weak_dbm: float
    min_ues: int
    tallies: Tallies
    fits: list[Fit]  # Of the cells whose records could be checked.
    reports: int  # With those that could not be placed.
    ues: int
    stride: int  # One report in so many was tracked.
    lists_handovers: bool
    masts_m: Floats  # [cell, 2], as training mended them; NaN if unknown


def survey(engine: Engine, path: Path, criteria: Criteria, progress: Progress = lambda stage, done: None) -> Survey:
    site, masts_m, square_m = engine.site, engine.encoder.masts.position_m, criteria.square_m
    total: Tallies | None = None
    seen, reports, ues = list[Observations](), 0, 0
    with open_traffic(path, site, _counter(progress, "Reading", 0, READING_SHARE, _bytes_of(path))) as traffic:
        first = traffic.chunk(0)
        expected = len(first.reports) / first.share
        stride = choose_stride(first.reports, expected)
        count = _counter(progress, "Locating", READING_SHARE, 0.98, expected)
        for located, observations in _located_chunks(engine, traffic, stride, count):
            square_m = square_m or _suitable_side_m(located, criteria.min_ues * first.share)
            counted = tally(located, site, masts_m, square_m, criteria.weak_dbm)
            total = total + counted if total else counted
            reports, ues = reports + len(located.ue), ues + len(np.unique(located.ue))
            if sum(len(each.report) for each in seen) < BEARINGS_PER_CELL * len(site.cells):
                seen.append(observations)
    assert total
    assert square_m
    if not len(total.squares):
        raise InputError(f"{path}: no report fits anywhere on the model's map. Are they of the site {site.name}?")
    if (most := total.squares["ues"].max()) < criteria.min_ues:
        raise InputError(
            f"{path}: nothing can be shown, since no square was seen by {criteria.min_ues} UEs (the most is {most}). "
            "Give more reports or a larger --square-m or, for your own test drives, --min-ues 1"
        )
    progress("Checking the cell table", 0.98)
    fits = check_cell_records(site, Observations.join(seen))
    weak_dbm, min_ues = criteria.weak_dbm, criteria.min_ues
    return Survey(
        site, square_m, weak_dbm, min_ues, total, fits, reports, ues, stride, traffic.lists_handovers, masts_m
    )


def _located_chunks(
    engine: Engine, traffic: Traffic, stride: int, count: Callable[[int], None]
) -> Iterator[tuple[Located, Observations]]:
    """In order. The tracker's kernels and ONNX Runtime release the interpreter, so threads work side by side."""
    stopping = threading.Event()

    def count_or_stop(more: int) -> None:
        if stopping.is_set():
            raise InterruptedError
        count(more)

    def work(number: int) -> tuple[Located, Observations]:
        chunk = traffic.chunk(number)
        levels, at = Levels.of(chunk.reports, engine.site), locate(engine, chunk.reports, stride, count_or_stop)
        changes = CellChanges.of(chunk.reports, levels, chunk.handed_over)
        return Located(chunk.reports.ue, levels, changes, at), observe(engine.site, chunk)

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads, waiting = min(cores, MOST_THREADS), deque[Future[tuple[Located, Observations]]]()
    pool = ThreadPoolExecutor(threads, "coverage")
    try:
        for number in range(len(traffic)):
            waiting.append(pool.submit(work, number))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        stopping.set()
        pool.shutdown(cancel_futures=True)


def _suitable_side_m(located: Located, min_ues: float) -> float:
    """A round size near the usual 95% radius. `min_ues` is this chunk's share of the threshold."""
    placed = np.isfinite(located.at.radius95_m)
    radius_m = np.quantile(located.at.radius95_m[placed], 0.75) if placed.any() else SIDES_M[-1]
    sides_m = SIDES_M[max(np.searchsorted(SIDES_M, ROUNDING_UP * radius_m) - 1, 0) :][: MOST_ENLARGEMENTS + 1].tolist()
    for side_m in sides_m if placed.any() else ():
        square = np.unique((located.at.position_m[placed] // side_m) @ (1, 1j), return_inverse=True)[1]
        ues = np.bincount(np.unique(square + 1j * located.ue[placed]).real.astype(int))
        if (ues[square] >= min_ues).mean() >= WANTED_SHOWN:
            return float(side_m)
    return float(sides_m[0])


def _counter(progress: Progress, stage: str, start: float, end: float, total: float) -> Callable[[int], None]:
    """Takes how many more of `total` are done, from any thread."""
    done, lock = 0, threading.Lock()

    def add(more: int) -> None:
        nonlocal done
        with lock:
            done += more
            progress(stage, start + (end - start) * min(done / max(total, 1), 1))

    return add


def _bytes_of(path: Path) -> int:
    """Roughly what will be read."""
    files = [path, *path.glob("*"), *path.glob("*.parquet/*")]
    return sum(os.path.getsize(file) for file in files if file.is_file() and not file.name.startswith("truth"))
