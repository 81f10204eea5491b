"""Reading a long log in bounded memory: a sample of whole connections, drawn while the file streams past.

Each stretch of a connection gets a priority by lot, and those under a threshold are kept. The threshold sinks
whenever too much is held. So the sample is even over the site and over time, and the same on every run.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa

from xapp.data.arrays import Floats
from xapp.data.files.report_files import read_times
from xapp.data.files.sampling import Sampler
from xapp.data.tables.columns import Table
from xapp.data.tables.reader import checked_chunks

# Training's time and memory grow with these. More reports of the same streets add little to the map.
MOST_REPORTS, MOST_ROWS = 1_200_000, 16_000_000
CUED_PREFERENCE = 8.0  # A connection with a cue is this many times as likely to be kept.


class Sample:
    def __init__(self, cues: Iterable[Path], handovers: Path | None) -> None:
        self._cues, self._handovers = cues, handovers
        self.threshold, self.share = np.inf, 1.0  # The share is of the rows of the reports.

    def draw(self, chunks: Iterable[Table]) -> Iterator[Table]:
        """From the reports table. It sets the threshold."""
        held: list[tuple[Table, Floats | None, float]] = []  # Rows, their priorities, and the load of each.
        rows = 0
        for chunk in chunks:
            rows += len(chunk)
            held.append((chunk, None, max(1 / MOST_ROWS, _reports_per_row(chunk) / MOST_REPORTS)))
            if sum(len(each) * load for each, _, load in held) > (1 if np.isinf(self.threshold) else 1.2):
                held = self._thinned(held)
        held = held if np.isinf(self.threshold) else self._thinned(held)
        self.share = sum(len(each) for each, _, _ in held) / max(rows, 1)
        return (each for each, _, _ in held)

    def follow(self, chunks: Iterable[Table]) -> Iterator[Table]:
        """From another table, once the reports are drawn."""
        for chunk in chunks:
            yield chunk if np.isinf(self.threshold) else chunk.where(self._priorities(chunk) < self.threshold)

    def _thinned(self, held: list[tuple[Table, Floats | None, float]]) -> list[tuple[Table, Floats | None, float]]:
        priorities = [self._priorities(chunk) if known is None else known for chunk, known, _ in held]
        edges = np.linspace(0, min(self.threshold, 1), 4097)
        load = sum(np.histogram(own, edges)[0] * each[2] for own, each in zip(priorities, held, strict=True))
        self.threshold = float(edges[max(int(np.searchsorted(np.cumsum(load), 1.0)), 1)])
        return [
            (chunk.where(own < self.threshold), own[own < self.threshold], load)
            for own, (chunk, _, load) in zip(priorities, held, strict=True)
        ]

    @cached_property
    def _sampler(self) -> Sampler:
        """It holds the cues' times and the UEs' ids, which is all that grows with the log."""
        handovers = _columns([self._handovers] if self._handovers else [], ("ue", "previous_ue"))
        return Sampler(handovers, _columns(self._cues, ("ue", "time_s")))

    def _priorities(self, chunk: Table) -> Floats:
        lots, cued = self._sampler.draw(_plain(chunk, ("ue", "time_s")))
        return np.asarray(lots / np.where(cued, CUED_PREFERENCE, 1), np.float32)


def _columns(paths: Iterable[Path], names: Sequence[str]) -> pa.Table:
    empty = pa.table({name: pa.array([], pa.float64() if name == "time_s" else pa.string()) for name in names})
    return pa.concat_tables([empty, *(_plain(chunk, names) for path in paths for chunk in checked_chunks(path, names))])


def _plain(chunk: Table, names: Sequence[str]) -> pa.Table:
    """Times in seconds, and ids as text."""

    def column(name: str) -> pa.Array:
        if name == "time_s":
            return pa.array(read_times(chunk), pa.float64())
        labels = chunk.labels(name)
        return pa.array(labels.names, pa.string()).take(labels.index)

    return pa.table({name: column(name) for name in names})


def _reports_per_row(chunk: Table) -> float:
    ue, time = (chunk.columns[name].dictionary_encode().indices.fill_null(0).to_numpy() for name in ("ue", "time_s"))
    return len(np.unique((ue.astype(np.int64) << 32) + time)) / len(chunk) if len(chunk) else 0.0
