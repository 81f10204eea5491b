"""A table's columns, and their conversion into ids and numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Literal, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xapp.data.arrays import Bools, Floats, Ints
from xapp.data.errors import InputError

MISSING = pa.array(
    ["", "-", "--", "---", "\u2013", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "unavailable", "\\n"]
)
NUMBER = r"^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)$"
_THOUSANDS = r"^[+-]?[1-9]\d{0,2},\d{3}$"

DateOrder = Literal["dmy", "mdy"]


@lru_cache(2**14)
def normalized(name: str) -> str:
    """A column's name as `Table` knows it: `RSRP (dBm)` is `rsrp_dbm`."""
    return re.sub(r"[\s_()\[\]-]+", "_", name.lower()).strip("#_")


def mask(values: pa.Array) -> Bools:
    return np.asarray(values.to_numpy(zero_copy_only=False), bool)


def bare_figures(text: pa.Array) -> pa.Array:
    """Numbers as they were typed, in lower case, with a plain minus and without a unit."""
    text = pc.replace_substring(pc.utf8_lower(text), "\u2212", "-")
    if pc.any(pc.match_substring_regex(text, "[m°]$")).as_py():
        return pc.replace_substring_regex(text, r"(\d) ?(dbm|°)$", r"\1")
    return text


@dataclass(frozen=True)
class Labels:
    """A text column as its distinct values, sorted, and each row's index into them."""

    names: list[str]
    index: Ints


@dataclass
class Source:
    """What all the chunks of one file share."""

    path: Path
    header: Sequence[str]  # As written.
    comma_separated: bool = False
    is_export: bool = False  # Another tool wrote it, so rows may be short and times may lack a date.
    units: dict[str, str] = field(default_factory=dict)  # From a row under the header.
    date_order: DateOrder | None = None
    decimal_marks: dict[str, str] = field(default_factory=dict)
    last_clock_s: float | None = None  # Of times with no date, counted from the first midnight.
    remarks: list[str] = field(default_factory=list)  # What the reader left out or assumed.

    def remark(self, text: str) -> None:
        if text not in self.remarks:
            self.remarks.append(text)

    def unit(self, name: str) -> str:
        """From the row of units, or else the last word of the name, which may be no unit at all."""
        return self.units.get(name, "").strip("-") or name.rpartition("_")[2]

    def title(self, name: str) -> str:
        """A column's name as the file spells it."""
        return next((each.strip() for each in self.header if normalized(each) == name), name)


@dataclass(frozen=True)
class Table:
    """Columns under normalized names. Accessors convert them, or name the row that will not."""

    source: Source
    columns: dict[str, pa.Array]
    row_numbers: Ints  # As an editor counts them.

    @property
    def path(self) -> Path:
        return self.source.path

    def __len__(self) -> int:
        return len(self.row_numbers)

    def has(self, *names: str) -> bool:
        return all(name in self.columns for name in names)

    def where(self, keep: Bools) -> "Table":
        if keep.all():
            return self
        columns = {name: column.filter(keep) for name, column in self.columns.items()}
        return replace(self, columns=columns, row_numbers=self.row_numbers[keep])

    def column(self, name: str) -> pa.Array:
        if sum(normalized(each) == name for each in self.source.header) > 1:
            raise InputError(f"{self.path}: has two columns named {name}")
        return self.columns[name]

    def require(self, name: str, valid: Bools, expected: str) -> None:
        """Stop at the first row of a column that is not valid."""
        if not valid.all():
            self._refuse(name, int(np.argmin(valid)), expected)

    def distinct(self, name: str) -> tuple[pa.Array, Ints]:
        """A column as trimmed text: its values, and each row's index into them. Logs repeat theirs a lot."""
        coded = self._cast(name, pa.string(), "text").fill_null("").dictionary_encode()
        return pc.utf8_trim_whitespace(coded.dictionary), coded.indices.to_numpy()

    def refuse_rounded(self, name: str, text: pa.Array, index: Ints) -> None:
        """A spreadsheet writes a long number as 2.62011E+14, which makes different ones the same."""
        rounded = mask(pc.match_substring_regex(text, r"^\d[.,]\d{1,7}E\+(09|[1-9]\d)$"))
        self.require(name, ~rounded[index], "all of its digits; a spreadsheet has rounded it")

    def labels(self, name: str, optional: bool = False) -> Labels:
        """Ids, which stay text: `007` is not `7`. An optional one that is missing is empty."""
        text, index = self.distinct(name)
        # This is how a spreadsheet is made to keep leading zeros.
        text = pc.replace_substring_regex(text, r'^="(.*)"$', r"\1")
        self.refuse_rounded(name, text, index)
        if optional:
            text = pc.if_else(pc.is_in(pc.utf8_lower(text), MISSING), "", text)
        else:
            self.require(name, mask(pc.not_equal(text, ""))[index], "an id")
        names = pc.unique(text).sort()
        return Labels(names.to_pylist(), pc.index_in(text, names).to_numpy().astype(np.int64)[index])

    def numbers(self, name: str) -> Floats:
        """A column of numbers, with NaN where the value is missing or the column is."""
        if name not in self.columns:
            return np.full(len(self), np.nan)
        if not pa.types.is_string(self.columns[name].type):
            return np.array(self._cast(name, pa.float64(), "numbers").to_numpy(zero_copy_only=False))
        text, index = self.distinct(name)
        text = bare_figures(text)
        missing, commas = mask(pc.is_in(text, MISSING)), mask(pc.match_substring(text, ","))
        points, marks = mask(pc.match_substring(text, ".")), self.source.decimal_marks
        if points.any() or commas.any():
            # A comma is a decimal mark unless the column also uses points, or could be grouped in thousands.
            grouped = self.source.comma_separated and mask(pc.match_substring_regex(text, _THOUSANDS))[commas].all()
            mark = marks.setdefault(name, "." if grouped or points.any() else ",")
            wrong = commas if mark == "." else points
            self.require(name, ~wrong[index], "a number with one kind of decimal mark and no thousands separator")
            text = pc.replace_substring(text, ",", ".")
        self.require(name, (missing | mask(pc.match_substring_regex(text, NUMBER)))[index], "a number")
        return np.array(pc.if_else(pa.array(missing), "nan", text).cast(pa.float64()))[index]

    def whole_numbers(self, name: str, most: int, unavailable: Sequence[float] = ()) -> Ints:
        """Numbers from 0 to `most`, with -1 where the value is missing or is one of the `unavailable`."""
        if most > 9999 and self.has(name):
            text, index = self.distinct(name)
            grouped = mask(pc.match_substring_regex(text, r"^\d{1,3}([.,' ]\d{3})+$"))
            self.require(name, ~grouped[index], "a whole number with no thousands separator")
        values = self.numbers(name)
        values[np.isin(values, unavailable)] = np.nan
        whole = (values == np.floor(values)) & (values >= 0) & (values <= most)
        self.require(name, whole | np.isnan(values), f"a whole number from 0 to {most}")
        return np.where(whole, values, -1).astype(np.int64)

    def _cast(self, name: str, kind: pa.DataType, expected: str) -> pa.Array:
        try:
            return self.column(name).cast(kind, safe=False)
        except pa.ArrowException as error:
            raise InputError(f"{self.path}: {name} holds {self.columns[name].type}, expected {expected}") from error

    def _refuse(self, name: str, row: int, expected: str) -> NoReturn:
        value = self.columns[name][row].as_py()
        shown = "empty" if value is None or not str(value).strip() else repr(value)[:80]
        where = f"{self.path}, row {self.row_numbers[row]}"
        raise InputError(f"{where}: {self.source.title(name)} is {shown}, expected {expected}")
