"""Delimited text, split into columns a block at a time."""

import csv
import io
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from xapp.data.arrays import Ints
from xapp.data.columns import Source, Table, mask, normalized
from xapp.data.errors import InputError
from xapp.data.text import Progress, read_blocks

log = logging.getLogger(__name__)

DELIMITERS = ",;\t|"
HEADER_SEARCH_LINES = 200
LONGEST_QUOTE = 2**16  # Characters. A quote that is open for longer was never meant as one.

Wanted = Callable[[str], bool]  # Takes a normalized name.


@dataclass(frozen=True)
class _Layout:
    source: Source
    delimiter: str
    places: dict[str, int]  # Of the columns that are read.

    @cached_property
    def named(self) -> int:
        """Columns up to the last that has a name."""
        return max(place + 1 for place, name in enumerate(self.source.header) if name.strip())

    def fits(self, row: list[str]) -> bool:
        """A row may end in more or fewer delimiters than the header does."""
        return len(row) == len(self.source.header) or (
            len(row) >= self.named and not "".join(row[self.named :]).strip()
        )


def read_delimited(path: Path, known: Wanted, wanted: Wanted, progress: Progress) -> Iterator[Table]:
    """The header is the line that has the most `known` names. With no such line there are no chunks."""
    blocks = _whole_records(read_blocks(path, progress))
    lines = next(blocks, "").split("\n", HEADER_SEARCH_LINES)
    number, delimiter, header = _find_header(lines[:HEADER_SEARCH_LINES], known)
    if not header:
        return
    places = {name: place for place, name in enumerate(map(normalized, header)) if name and wanted(name)}
    layout, first = _Layout(Source(path, header, delimiter == ","), delimiter, places), number + 2
    for block, following in pairwise(chain(["\n".join(lines[number + 1 :])], filter(None, blocks), [""])):
        block = block if following.strip() else _without_short_end(block, first, layout)
        count = block.count("\n") + (block[-1:] not in "\n")
        columns, offsets = _split_regular(block, count, layout) or _split_carefully(block, first, layout)
        yield _without_filler(Table(layout.source, dict(zip(places, columns, strict=True)), first + offsets))
        first += count


def _whole_records(blocks: Iterator[str]) -> Iterator[str]:
    """Keeps a quoted value that spans lines within one block."""
    rest = ""
    for block in blocks:
        block, rest = rest + block, ""
        if block.count('"') % 2:
            end, inside = len(block), True
            while inside and end > max(0, len(block) - LONGEST_QUOTE):
                start = block.rfind("\n", 0, end - 1) + 1
                inside, end = inside != bool(block.count('"', start, end) % 2), start
            if not inside:
                block, rest = block[:end], block[end:]
        yield block
    if rest:
        yield rest


def _find_header(lines: list[str], known: Wanted) -> tuple[int, str, list[str]]:
    best: tuple[int, str, list[str]] = (0, ",", [])
    most = 0
    for number, line in enumerate(lines):
        for delimiter in DELIMITERS:
            names = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
            found = len(set(filter(known, map(normalized, names))))
            if found > most:
                best, most = (number, delimiter, names), found
    return best


def _without_short_end(block: str, first: int, layout: _Layout) -> str:
    """Drops a last line that is a footer, or was cut off while it was written."""
    body, newline, last = block.rstrip("\n").rpartition("\n")
    if '"' in last or not last.strip(layout.delimiter + " ") or last.count(layout.delimiter) + 1 >= layout.named:
        return block
    log.warning(
        "%s, row %d: left out, since this last line is incomplete",
        layout.source.path,
        first + (body + newline).count("\n"),
    )
    return body + newline


def _split_regular(block: str, lines: int, layout: _Layout) -> tuple[list[pa.Array], Ints] | None:
    """Quick, but only where every line is one row, all are as wide, and any values past the header's are empty."""
    delimiter, named = layout.delimiter, layout.named
    if not lines or f'{delimiter} "' in block or block.count('"') % 2:
        return None
    width = max(named, len(next(csv.reader([block[: block.find("\n")]], delimiter=delimiter), [])))
    chosen = [
        str(place)
        for place in (*layout.places.values(), *range(width if width == len(layout.source.header) else named, width))
    ]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block.encode()),
            pyarrow.csv.ReadOptions(column_names=list(map(str, range(width))), use_threads=False, block_size=2**28),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(chosen, pa.string()), include_columns=chosen),
        )
    except pa.ArrowInvalid:
        return None
    columns = [column.combine_chunks() for column in table.columns]
    if len(table) != lines or any(mask(pc.not_equal(extra, "")).any() for extra in columns[len(layout.places) :]):
        return None
    return columns[: len(layout.places)], np.arange(lines)


def _split_carefully(block: str, first: int, layout: _Layout) -> tuple[list[pa.Array], Ints]:
    # The last line shows whether a quote was left open, and has swallowed the rows after it.
    reader = csv.reader(io.StringIO(block + "\n\x1a"), delimiter=layout.delimiter, skipinitialspace=True)
    named = len(layout.source.header)
    rows, offsets, offset = [], [], 0
    try:
        for row in reader:
            if row and row[-1].endswith("\n\x1a"):
                raise csv.Error
            if layout.fits(row):
                rows.append([row[place] for place in layout.places.values()])
                offsets.append(offset)
            elif "".join(row).strip("\x1a \t") and not row[0].startswith("#"):
                where = f"{layout.source.path}, row {first + offset}"
                raise InputError(f"{where}: has {len(row)} values, but the header has {named}")
            offset = reader.line_num
    except csv.Error as error:
        raise InputError(f"{layout.source.path}, row {first + offset}: a quote is never closed") from error
    columns = zip(*rows, strict=True) if rows else [()] * len(layout.places)
    return [pa.array(column, pa.string()) for column in columns], np.array(offsets, np.int64)


def _without_filler(table: Table) -> Table:
    """Drops empty rows, and the repeated headers of files that were joined."""
    blank, repeated = np.ones(len(table), bool), np.ones(len(table), bool)
    for name, column in table.columns.items():
        if not (blank.any() or repeated.any()):
            break
        text = pc.utf8_trim_whitespace(column)
        blank &= mask(pc.equal(text, ""))
        repeated &= mask(pc.equal(text, table.source.title(name)))
    return table.where(~(blank | repeated))
