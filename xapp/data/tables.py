"""The one reader of tables, Parquet or delimited text."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from xapp.data.arrays import Bools, Floats, Ints
from xapp.data.errors import InputError
from xapp.data.text import read_text

_DELIMITERS = ",;\t|"
_HEADER_SEARCH_LINES = 50
_MISSING = pa.array(["", "-", "?", "na", "n/a", "#n/a", "nan", "null", "none"])
_NUMBER = r"^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)$"
_THOUSANDS = r"^[+-]?[1-9]\d{0,2},\d{3}$"


@dataclass(frozen=True)
class Labels:
    """A text column as its distinct values, sorted, and each row's index into them."""

    names: list[str]
    index: Ints


@dataclass(frozen=True)
class Table:
    """Columns under normalized names. Accessors convert them, or name the row that will not."""

    path: Path
    columns: dict[str, pa.Array]
    row_numbers: Ints  # As an editor counts them.
    comma_separated: bool = False

    def __len__(self) -> int:
        return len(self.row_numbers)

    def has(self, *names: str) -> bool:
        return all(name in self.columns for name in names)

    def require(self, name: str, valid: Bools, expected: str) -> None:
        """Stop at the first row of a column that is not valid."""
        if not valid.all():
            self._refuse(name, int(np.argmin(valid)), expected)

    def labels(self, name: str) -> Labels:
        """Ids, which stay text: `007` is not `7`."""
        column = pc.utf8_trim_whitespace(self._cast(name, pa.string(), "text").fill_null(""))
        self.require(name, _mask(pc.not_equal(column, "")), "an id")
        names = pc.unique(column).sort()
        return Labels(names.to_pylist(), pc.index_in(column, names).to_numpy().astype(np.int64))

    def numbers(self, name: str) -> Floats:
        """A column of numbers, with NaN where the value is missing."""
        column = self.columns[name]
        if not pa.types.is_string(column.type):
            return np.array(self._cast(name, pa.float64(), "numbers").to_numpy(zero_copy_only=False))
        text = pc.replace_substring(pc.utf8_lower(column.fill_null("")), "\u2212", "-")
        missing = _mask(pc.is_in(text, _MISSING))
        commas = _mask(pc.match_substring(text, ","))
        if commas.any():
            # A comma is a decimal mark unless the column also uses points, or could be grouped in thousands.
            grouped = self.comma_separated and _mask(pc.match_substring_regex(text, _THOUSANDS))[commas].all()
            if grouped or _mask(pc.match_substring(text, ".")).any():
                self.require(name, ~commas, "a number with one kind of decimal mark and no thousands separator")
            text = pc.replace_substring(text, ",", ".")
        self.require(name, missing | _mask(pc.match_substring_regex(text, _NUMBER)), "a number")
        return np.array(pc.if_else(pa.array(missing), "nan", text).cast(pa.float64()))

    def seconds(self, name: str) -> Floats:
        """Times given as seconds or as ISO 8601, which is UTC unless it names a zone."""
        column = self.columns[name]
        if pa.types.is_timestamp(column.type) or pa.types.is_duration(column.type):
            per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[column.type.unit]
            self.require(name, _mask(column.is_valid()), "a time")
            whole, part = np.divmod(column.cast(pa.int64()).to_numpy(), per_second)
            return np.asarray(whole + part / per_second)
        if not (pa.types.is_string(column.type) and re.match(r"\d{4}-\d\d-\d\d", column[0].as_py() or "")):
            return self.numbers(name)
        stamps = self.labels(name)
        seconds = np.array([_iso_seconds(stamp) for stamp in stamps.names])[stamps.index]
        self.require(name, np.isfinite(seconds), "an ISO 8601 time")
        return seconds

    def _cast(self, name: str, kind: pa.DataType, expected: str) -> pa.Array:
        try:
            return self.columns[name].cast(kind, safe=False)
        except pa.ArrowException as error:
            raise InputError(f"{self.path}: {name} holds {self.columns[name].type}, expected {expected}") from error

    def _refuse(self, name: str, row: int, expected: str) -> NoReturn:
        value = self.columns[name][row].as_py()
        shown = "empty" if value in (None, "") else repr(value)
        raise InputError(f"{self.path}, row {self.row_numbers[row]}: {name} is {shown}, expected {expected}")


def read_table(path: Path, required: Sequence[str]) -> Table:
    """Read a table that has at least the `required` columns and one row."""
    try:
        with path.open("rb") as file:
            is_parquet = file.read(4) == b"PAR1"
        table = _read_parquet(path) if is_parquet else _read_delimited(path, required)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from error
    except (pa.ArrowException, csv.Error) as error:
        raise InputError(f"{path}: is damaged: {error}") from error
    if missing := [name for name in required if name not in table.columns]:
        raise InputError(f"{path}: has no column {', '.join(missing)}; it has {', '.join(table.columns) or 'none'}")
    if not len(table):
        raise InputError(f"{path}: has no rows")
    return table


def _read_parquet(path: Path) -> Table:
    table = pyarrow.parquet.ParquetFile(path).read()
    return Table(path, _by_name(path, table.column_names, table), np.arange(1, len(table) + 1))


def _read_delimited(path: Path, required: Sequence[str]) -> Table:
    text = read_text(path)
    line, delimiter, header = _find_header(text, required)
    if not header:
        raise InputError(f"{path}: has no header row with the columns {', '.join(required)}")
    body = text.split("\n", line + 1)[line + 1 :]
    if not body or not body[0].strip():
        raise InputError(f"{path}: has no rows")
    skipped: list[int] = []
    ragged: list[pyarrow.csv.InvalidRow] = []

    def on_ragged(row: pyarrow.csv.InvalidRow) -> str:
        skipped.append(row.number)
        if row.text.strip(delimiter + " \t") and not row.text.startswith("#"):
            ragged.append(row)
        return "skip"

    places = [str(place) for place in range(len(header))]
    table = pyarrow.csv.read_csv(
        io.BytesIO(body[0].encode()),
        pyarrow.csv.ReadOptions(column_names=places, use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, invalid_row_handler=on_ragged),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(places, pa.string())),
    )
    if ragged:
        where = f"{path}, row {ragged[0].number + line + 1}"
        raise InputError(f"{where}: has {ragged[0].actual_columns} values, but the header has {len(header)}")
    numbers = np.setdiff1d(np.arange(1, len(table) + len(skipped) + 1), skipped) + line + 1
    columns = _by_name(path, header, table)
    blank = np.logical_and.reduce([_mask(pc.equal(column, "")) for column in columns.values()])
    # Files joined with `cat` repeat their header.
    repeated = np.logical_and.reduce(
        [_mask(pc.equal(pc.utf8_lower(columns[name]), name)) for name in required if name in columns]
    )
    keep = ~(blank | repeated)
    return Table(path, {name: column.filter(keep) for name, column in columns.items()}, numbers[keep], delimiter == ",")


def _find_header(text: str, required: Sequence[str]) -> tuple[int, str, list[str]]:
    """The line and delimiter that show the most required names, and the names on that line."""
    best: tuple[int, str, list[str]] = (0, ",", [])
    most = 0
    for number, line in enumerate(islice(text[:1_000_000].split("\n"), _HEADER_SEARCH_LINES)):
        for delimiter in _DELIMITERS:
            names = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            found = len(set(required) & {normalized(name) for name in names})
            if found > most:
                best, most = (number, delimiter, names), found
    return best


def _by_name(path: Path, header: Sequence[str], table: pa.Table) -> dict[str, pa.Array]:
    columns = {}
    for name, chunks in zip(map(normalized, header), table.columns, strict=True):
        if name in columns:
            raise InputError(f"{path}: has two columns named {name}")
        column = chunks.combine_chunks()
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if column.type in (pa.string(), pa.large_string(), pa.string_view()):
            column = pc.utf8_trim_whitespace(column.cast(pa.string()))
        if name:
            columns[name] = column
    return columns


def normalized(name: str) -> str:
    """A column's name as `Table` knows it."""
    return re.sub(r"[\s_-]+", "_", name.strip().lstrip("#").strip().lower())


def _mask(values: pa.Array) -> Bools:
    return np.asarray(values.to_numpy(zero_copy_only=False), bool)


def _iso_seconds(stamp: str) -> float:
    try:
        moment = datetime.fromisoformat(stamp)
    except ValueError:
        return np.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
