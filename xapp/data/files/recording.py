"""A site folder that grows as reports arrive: its tables are folders of Parquet parts.

Once it is full, its oldest parts are reduced to a sample of each hour.
"""

import fcntl
import io
import itertools
import json
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet

from xapp.data.errors import InputError
from xapp.data.files.model_folder import write_atomically
from xapp.data.files.report_files import MAX_COORDINATE_M
from xapp.data.files.sampling import Sampler, Shares
from xapp.data.files.site_folder import find_table

# The open part is written again at every flush, so it has to stay small.
PART_ROWS = 100_000
PARTS_AT_LEAST = 8  # In a full recording.
# The samples may take this share of the size, in equal parts. The rest holds all of the newest reports.
SAMPLES_SHARE, SAMPLED_HOURS = 0.6, 7 * 24
LEAST_SAMPLE_BYTES = 16_000  # A smaller one would be mostly Parquet's own overhead.
REDUCED_AT_ONCE = 2_000_000  # Bytes of parts. More takes more memory, and less has the samples written more often.
_SAMPLE, _HOUR_CHARACTERS = "Z-sample.parquet", len("20260301T14")
_KEYS = [("time_s", pa.float64()), ("ue", pa.string())]
SCHEMAS = {
    "reports": pa.schema([*_KEYS, ("cell", pa.string()), ("beam", pa.int16()), ("rsrp_dbm", pa.float32())]),
    "cues": pa.schema([*_KEYS, *((name, pa.float64()) for name in ("x_m", "y_m", "lat", "lon", "sigma_m"))]),
    "ranges": pa.schema([*_KEYS, ("cell", pa.string()), ("range_m", pa.float32())]),
    "handovers": pa.schema([*_KEYS, ("previous_ue", pa.string())]),
}


class RecordedCue(NamedTuple):
    x_m: float | None = None
    y_m: float | None = None
    lat: float | None = None
    lon: float | None = None
    sigma_m: float | None = None

    @property
    def is_position(self) -> bool:
        given = tuple(value is not None for value in self[:4])
        limits = (MAX_COORDINATE_M, MAX_COORDINATE_M, 90, 180, MAX_COORDINATE_M)
        return (
            given[0] == given[1]
            and given[2] == given[3]
            and any(given)
            and all(value is None or abs(value) <= limit for value, limit in zip(self, limits, strict=True))
            and (self.sigma_m or 0) >= 0
        )


class Recording:
    """Replicas may share the folder: each writes its own parts, one at a time samples, and every write is atomic."""

    def __init__(self, folder: Path, max_bytes: int) -> None:
        self._folder, self._max_bytes = folder, max_bytes
        folder.mkdir(parents=True, exist_ok=True)
        for found in (*(find_table(folder, name) for name in SCHEMAS if name != "cues"), folder / "cues.parquet"):
            if found and found.is_file():
                raise InputError(f"--record {folder}: already holds {found.name}; record into another folder")
        self._start_part()
        self._closed_bytes = self._trim()

    @property
    def size_bytes(self) -> int:
        return self._closed_bytes + sum(self._part_bytes.values())

    def append(self, tables: Mapping[str, pa.Table]) -> None:
        """After an OSError nothing of these rows is kept in memory, so they can be given again."""
        grown = {name: pa.concat_tables([self._open[name], rows]) for name, rows in tables.items() if len(rows)}
        for name, table in grown.items():
            content = parquet_bytes(table)
            write_atomically(self._path(name, self._part), content)
            self._part_bytes[name] = len(content)
        self._open |= grown
        full = sum(self._part_bytes.values()) >= self._max_bytes / PARTS_AT_LEAST
        if full or max(map(len, self._open.values())) >= PART_ROWS:
            self._start_part()
            self._closed_bytes = self._trim()

    def _start_part(self) -> None:
        self._part = f"{datetime.now(UTC):%Y%m%dT%H%M%S%fZ}-{os.urandom(3).hex()}.parquet"
        self._open = {name: schema.empty_table() for name, schema in SCHEMAS.items()}
        self._part_bytes = dict.fromkeys(SCHEMAS, 0)

    def _trim(self) -> int:
        """Make room for a new part. Returns the size of the rest."""
        with (self._folder / ".lock").open("w") as lock:
            with suppress(OSError):  # With no locks, as on some network volumes, replicas may lose part of a sample.
                fcntl.flock(lock, fcntl.LOCK_EX)
            while sum((sizes := self._sizes()).values()) > self._max_bytes * (1 - 1 / PARTS_AT_LEAST):
                samples = [part for part in sizes if part.endswith(_SAMPLE)]
                if sum(sizes[part] for part in samples) > SAMPLES_SHARE * self._max_bytes:
                    self._delete(samples[:1])
                else:
                    self._reduce({part: size for part, size in sizes.items() if part not in samples})
        return sum(sizes.values())

    def _sizes(self) -> dict[str, int]:
        """Of each part over all tables, oldest first. Files that no recorder has named are left alone."""
        sizes = Counter[str]()
        for name in SCHEMAS:
            for path in (self._folder / f"{name}.parquet").glob("[0-9]*T*Z-*.parquet"):
                with suppress(FileNotFoundError):
                    sizes[path.name] += path.stat().st_size
        return dict(sorted(sizes.items()))

    def _reduce(self, sizes: Mapping[str, int]) -> None:
        """Move the oldest of these parts into their hour's sample."""
        hour, parts, taken_bytes = next(iter(sizes))[:_HOUR_CHARACTERS], list[str](), 0
        for part, size in sizes.items():
            if part.startswith(hour) and taken_bytes < min(REDUCED_AT_ONCE, self._max_bytes / PARTS_AT_LEAST):
                parts.append(part)
                taken_bytes += size
        sample, shares = hour + _SAMPLE, Shares()
        with suppress(OSError, ValueError, TypeError, KeyError):  # There is none yet, or it is damaged.
            shares = Shares(*json.loads(pyarrow.parquet.read_schema(self._path("reports", sample)).metadata[b"shares"]))
        sampler = Sampler(*(self._read(name, [sample, *sizes]) for name in ("handovers", "cues")))
        tables = sampler.sample({name: self._read(name, parts) for name in SCHEMAS}, shares)
        tables = {name: pa.concat_tables([self._read(name, [sample]), table]) for name, table in tables.items()}
        try:
            self._write_sample(sample, tables, sampler, shares)
        finally:
            self._delete(parts)  # Also when the disk is too full for the sample.

    def _write_sample(self, sample: str, tables: dict[str, pa.Table], sampler: Sampler, shares: Shares) -> None:
        most_bytes = max(LEAST_SAMPLE_BYTES, SAMPLES_SHARE * self._max_bytes / SAMPLED_HOURS)
        while True:
            reports = tables["reports"].replace_schema_metadata({"shares": json.dumps(shares)})
            contents = {
                name: parquet_bytes(table) for name, table in (tables | {"reports": reports}).items() if len(table)
            }
            if (size := sum(map(len, contents.values()))) <= most_bytes or not len(reports):
                break
            shares = sampler.shares_for(reports, int(0.95 * len(reports) * most_bytes / size), shares)
            tables = sampler.sample(tables, shares)
        for name in SCHEMAS:
            if name in contents and len(reports):
                write_atomically(self._path(name, sample), contents[name])
            else:
                self._path(name, sample).unlink(missing_ok=True)

    def _read(self, name: str, parts: Sequence[str]) -> pa.Table:
        """A part that is missing or damaged has no rows."""
        tables = [SCHEMAS[name].empty_table()]
        for part in parts:
            with suppress(OSError, ValueError), pyarrow.parquet.ParquetFile(self._path(name, part)) as file:
                tables.append(file.read(use_threads=False).cast(SCHEMAS[name]))
        return pa.concat_tables(tables)

    def _delete(self, parts: Sequence[str]) -> None:
        for name, part in itertools.product(SCHEMAS, parts):
            self._path(name, part).unlink(missing_ok=True)

    def _path(self, name: str, part: str) -> Path:
        return self._folder / f"{name}.parquet" / part


def table_of(name: str, columns: Sequence[Any]) -> pa.Table:
    return pa.table(list(columns), schema=SCHEMAS[name])


def parquet_bytes(table: pa.Table) -> bytes:
    content = io.BytesIO()
    pyarrow.parquet.write_table(table, content, compression="zstd")
    return content.getvalue()
