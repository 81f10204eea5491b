"""Delimited text, split into columns a block at a time."""

import csv
import io
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from xapp.data.arrays import Ints
from xapp.data.errors import InputError
from xapp.data.tables import header_footer
from xapp.data.tables.columns import Source, Table, mask, normalized
from xapp.data.tables.header_footer import Wanted, values_of

LONGEST_QUOTE = 2**16  # Characters. A quote that is open for longer was never meant as one.
_SHORT_ROWS = "some rows end before the header does; the values that they lack count as empty"

_Split = tuple[list[pa.Array], Ints]  # The columns, and each row's line within its block.


@dataclass(frozen=True)
class _Layout:
    source: Source
    delimiter: str
    places: dict[str, int]  # Of the columns that are read.
    first_row: list[str]

    @cached_property
    def named(self) -> int:
        """Columns up to the last that has a name."""
        return max(place + 1 for place, name in enumerate(self.source.header) if name.strip())

    def fits(self, row: list[str]) -> bool:
        """A row may end in more or fewer delimiters than the header does."""
        return len(row) == len(self.source.header) or (
            len(row) >= self.named and not "".join(row[self.named :]).strip()
        )


def read_delimited(
    path: Path, blocks: Iterator[str], known: Wanted, wanted: Wanted, is_export: bool = False
) -> Iterator[Table]:
    """`blocks` are runs of whole lines. With no line that has a `known` name there are no chunks."""
    blocks = _whole_records(blocks)
    lines = next(blocks, "").split("\n", header_footer.HEADER_SEARCH_LINES)
    if (header := header_footer.find_header(lines[: header_footer.HEADER_SEARCH_LINES], known)) is None:
        return
    source, names = Source(path, header.names, header.delimiter == ",", is_export), list(map(normalized, header.names))
    below = (values_of(line.partition("\n")[0], header.delimiter) for line in lines[header.line + 1 :])
    below = (row for row in below if "".join(row).strip())
    if header_footer.is_units_row(first_row := next(below, [])):
        source.units, first_row = dict(zip(names, map(header_footer.unit_of, first_row), strict=False)), next(below, [])
    places = {name: place for place, name in enumerate(names) if name and wanted(name)}
    layout, first = _Layout(source, header.delimiter, places, first_row), header.line + 2
    for block, is_last in _with_whole_end(chain(["\n".join(lines[header.line + 1 :])], filter(None, blocks))):
        block = _without_footer(block, first, layout) if is_last else block
        count = block.count("\n") + (block[-1:] not in "\n")
        columns, offsets = (
            _split_regular(block, count, layout)
            or _split_ragged(block, layout)
            or _split_carefully(block, first, layout)
        )
        yield _without_filler(Table(source, dict(zip(places, columns, strict=True)), first + offsets))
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


def _with_whole_end(blocks: Iterator[str]) -> Iterator[tuple[str, bool]]:
    """Each block, and whether it is the last. A footer may lie across the last three, so those come as one."""
    held = deque[str]()
    for block in blocks:
        held.append(block)
        if len(held) > 3:
            yield held.popleft(), False
    yield "".join(held), True


def _without_footer(block: str, first: int, layout: _Layout) -> str:
    """Drops a footer, or a last line that was cut off while it was written."""
    lines = block.rstrip("\n").rsplit("\n", header_footer.FOOTER_SEARCH_LINES)
    # A line with an odd quote is part of a value that spans lines.
    whole = max((place + 1 for place, line in enumerate(lines) if line.count('"') % 2 or "\n" in line), default=0)
    rows = [values_of(line, layout.delimiter) for line in lines[whole:]]
    length, cause = header_footer.footer_length(rows, layout.first_row), "and what follows it are left out as a footer"
    if rows and not length:
        ragged = [len(row) for row in rows[:-1] if row] if layout.source.is_export else []
        is_whole = len(rows[-1]) >= min([layout.named, *ragged]) or (layout.source.is_export and block[-1] == "\n")
        length, cause = int(not is_whole), "is left out, since this last line is incomplete"
    body = "".join(line + "\n" for line in lines[: len(lines) - length])
    if said := [place for place, row in enumerate(rows[len(rows) - length :]) if "".join(row).strip()]:
        number = first + body.count("\n") + said[0]
        layout.source.remark(f"row {number} {cause}")
    return body


def _split_regular(block: str, lines: int, layout: _Layout) -> _Split | None:
    """Quick, but only where every line is one row, all are as wide, and any values past the header's are empty."""
    delimiter, named = layout.delimiter, layout.named
    if not lines or f'{delimiter} "' in block or block.count('"') % 2:
        return None
    width = max(named, len(values_of(block[: block.find("\n")], delimiter)))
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


def _split_ragged(block: str, layout: _Layout) -> _Split | None:
    """Quick, for an export whose rows end early, if it has no quotes, comments or values past the header's."""
    if not layout.source.is_export or '"' in block or "\n#" in block or block[:1] in "#":
        return None
    rows = pc.split_pattern(pc.split_pattern(pa.array([block]), "\n").flatten(), layout.delimiter)
    values, starts = rows.flatten(), rows.offsets.to_numpy()
    widths = np.diff(starts)
    extra = pc.list_slice(rows.filter(widths > len(layout.source.header)), layout.named).flatten()
    if mask(pc.not_equal(extra, "")).any():
        return None
    if ((widths > 1) & (widths < layout.named)).any():
        layout.source.remark(_SHORT_ROWS)
    places = (pa.array(starts[:-1] + place, mask=widths <= place) for place in layout.places.values())
    return [values.take(each).fill_null("") for each in places], np.arange(len(rows))


def _split_carefully(block: str, first: int, layout: _Layout) -> _Split:
    # The last line shows whether a quote was left open, and has swallowed the rows after it.
    reader = csv.reader(io.StringIO(block + "\n\x1a"), delimiter=layout.delimiter, skipinitialspace=True)
    named = len(layout.source.header)
    rows, offsets, offset = [], [], 0
    try:
        for row in reader:
            if row and row[-1].endswith("\n\x1a"):
                raise csv.Error
            is_data = bool("".join(row).strip("\x1a \t")) and not row[0].startswith("#")
            if is_data and layout.source.is_export and len(row) < layout.named:
                layout.source.remark(_SHORT_ROWS)
                row += [""] * (named - len(row))
            if layout.fits(row):
                rows.append([row[place] for place in layout.places.values()])
                offsets.append(offset)
            elif is_data:
                where = f"{layout.source.path}, row {first + offset}"
                raise InputError(f"{where}: has {len(row)} values, but the header has {named}")
            offset = reader.line_num
    except csv.Error as error:
        raise InputError(f"{layout.source.path}, row {first + offset}: a quote is never closed") from error
    columns = zip(*rows, strict=True) if rows else [()] * len(layout.places)
    return [pa.array(column, pa.string()) for column in columns], np.array(offsets, np.int64)


def _without_filler(table: Table) -> Table:
    """Drops empty rows, rows of units, and the repeated headers of files that were joined."""
    source = table.source
    blank, repeated, units = (np.full(len(table), each) for each in (True, True, bool(source.units)))
    for name, column in table.columns.items():
        if not (blank.any() or repeated.any() or units.any()):
            break
        text = pc.utf8_trim_whitespace(column)
        blank &= mask(pc.equal(text, ""))
        repeated &= mask(pc.equal(text, source.title(name)))
        if units.any():
            units &= mask(pc.equal(pc.utf8_lower(pc.utf8_trim(text, "[]()")), source.units.get(name, "")))
    return table.where(~(blank | repeated | units))
