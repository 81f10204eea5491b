"""The one reader of tables: Parquet, a folder of Parquet parts, or delimited text."""

import csv
import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from xapp.data.errors import InputError
from xapp.data.tables.columns import Source, Table, normalized
from xapp.data.tables.delimited import read_delimited
from xapp.data.tables.header_footer import Wanted
from xapp.data.tables.text import Progress, read_blocks

log = logging.getLogger(__name__)

PARQUET_CHUNK_ROWS = 2**19


Rows = Callable[[Iterator[Table]], Iterator[Table]]  # Chooses among the rows of a table's chunks.


def read_table(path: Path, required: Sequence[str], may_be_empty: bool = False, rows: Rows = iter) -> Table:
    """Read a table that has at least the `required` columns and, unless it may be empty, one row."""
    chunks = list(rows(checked_chunks(path, required)))
    if not chunks:
        raise InputError(f"{path}: has no header row with the columns {', '.join(required)}")
    for remark in chunks[0].source.remarks:
        log.warning("%s: %s", path, remark)
    if not may_be_empty and not sum(map(len, chunks)):
        raise InputError(f"{path}: has no rows")
    try:
        whole = pa.concat_tables([pa.table(chunk.columns) for chunk in chunks], promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"{path}: its parts do not fit together: {error}") from error
    columns = {name: whole[name].combine_chunks() for name in whole.column_names}
    source = Source(path, chunks[0].source.header, chunks[0].source.comma_separated, units=chunks[0].source.units)
    return Table(source, columns, np.concatenate([chunk.row_numbers for chunk in chunks]))


def checked_chunks(path: Path, required: Sequence[str]) -> Iterator[Table]:
    """All columns, some rows at a time."""
    for chunk in read_chunks(path, required.__contains__, lambda name: True):
        if missing := [name for name in required if not chunk.has(name)]:
            present = ", ".join(chunk.columns) or "none"
            raise InputError(f"{chunk.path}: has no column {', '.join(missing)}; it has {present}")
        yield chunk


def read_chunks(
    path: Path, known: Wanted, wanted: Wanted, progress: Progress = lambda count: None, is_export: bool = False
) -> Iterator[Table]:
    """The `wanted` columns, some rows at a time. In text, the header is the line with the most `known` names."""
    try:
        if path.is_dir():
            if not (parts := sorted(path.glob("[!._]*.parquet"))):
                raise InputError(f"{path}: is a folder with no .parquet file in it")
            for part in parts:
                yield from _read_part(part, wanted, progress)
        elif is_parquet(path):
            yield from _read_parquet(path, wanted, progress)
        else:
            yield from read_delimited(path, read_blocks(path, progress), known, wanted, is_export)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from error
    except (pa.ArrowException, csv.Error) as error:
        raise InputError(f"{path}: is damaged: {error}") from error


def is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _read_part(path: Path, wanted: Wanted, progress: Progress) -> Iterator[Table]:
    try:
        yield from _read_parquet(path, wanted, progress)
    except FileNotFoundError:
        return  # A running recorder has rotated it out.


def _read_parquet(path: Path, wanted: Wanted, progress: Progress) -> Iterator[Table]:
    with pa.OSFile(str(path)) as handle:
        file, done = pyarrow.parquet.ParquetFile(handle), 0
        source, rows = Source(path, file.schema_arrow.names), file.metadata.num_rows
        chosen = [name for name in source.header if normalized(name) and wanted(normalized(name))]
        if not rows:
            yield Table(source, {normalized(name): pa.array([]) for name in chosen}, np.empty(0, np.int64))
        for batch in file.iter_batches(PARQUET_CHUNK_ROWS, columns=chosen):
            columns = dict(zip(map(normalized, batch.column_names), map(_plain, batch.columns), strict=True))
            yield Table(source, columns, done + 1 + np.arange(len(batch)))
            done += len(batch)
            progress(handle.size() * len(batch) // rows)


def _plain(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    return column.cast(pa.string()) if column.type in (pa.large_string(), pa.string_view()) else column
