"""Whether a column holds what its name promises."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xapp.data.arrays import Bools, Floats, Ints
from xapp.data.reports import plausible_rsrp
from xapp.data.site import MAX_BEAMS_PER_CELL, MAX_PCI
from xapp.data.tables.columns import MISSING, NUMBER, Table, bare_figures, mask
from xapp.data.tables.header_footer import Wanted
from xapp.importing.columns.names import Column
from xapp.importing.columns.radios import is_band, names_a_radio

# What loggers write for a number that they do not have: the ends of integer types, and of a 28-bit cell identity.
UNAVAILABLE = (-1, -999, -9999, -(2**15), -(2**31), 2**15 - 1, 2**16 - 1, 2**28 - 1, 2**31 - 1, 2**32 - 1, 2**63 - 1)
NO_ID = frozenset(map(str, UNAVAILABLE)) - {"32767"}
# The ends of the reporting ranges. A column with nothing else in it has measured nothing.
_RESTING_DBM = (-156, -141, -140, -44, -43)
SATELLITE_FIX = re.compile(r"g|a|.*(gps|gnss|fused|[23]d|rtk).*|ok|valid|fix(ed)?|lock(ed)?")
OTHER_FIX = re.compile(
    r"[nv]|network(.?provider)?|cell(ular|.?id)?|wi-?fi|coarse|last.*|stale|invalid|lost|unlocked"
    r"|(no|not)([ _-].*|fix|gps)"
)
YES, NO = re.compile(r"true|yes|y|1|serv.*|p(s)?cell|primary"), re.compile(r"false|no|n|0|neigh.*|detected|scell.*")


@dataclass(frozen=True)
class Sample:
    """A column in some of a file's rows: its distinct values, and each row's index into them."""

    numbers: Floats  # NaN where a value is no number.
    usable: Bools
    index: Ints
    is_garbled: bool  # It has figures that make no number, as with a thousands separator.

    @property
    def rows(self) -> Bools:
        return self.usable[self.index]

    @property
    def share(self) -> float:
        return float(self.rows.mean()) if len(self.index) else 0.0

    @property
    def values(self) -> Floats:
        return self.numbers[self.usable]


class Contents:
    """Judges by a file's first chunk. It reads on only when asked about a column that has nothing there."""

    def __init__(self, first: Table, columns: Sequence[Column], read_again: Callable[[Wanted], Iterable[Table]]):
        self._read_again = read_again
        self.at_start = {column: _sample(first, column) for column in columns}
        self._later: dict[Column, Sample] | None = None

    def of(self, column: Column) -> Sample:
        if self.at_start[column].usable.any():
            return self.at_start[column]
        if self._later is None:
            self._later = self._search([each for each, sample in self.at_start.items() if not sample.usable.any()])
        return self._later.get(column, self.at_start[column])

    def filled(self, columns: Iterable[Column], least: float) -> list[Column]:
        """Those with usable values in at least that share of as many rows as the fullest has."""
        shares = {column: self.of(column).share for column in columns}
        return [column for column, share in shares.items() if share and share >= least * max(shares.values())]

    def _search(self, columns: list[Column]) -> dict[Column, Sample]:
        found: dict[Column, Sample] = {}
        for table in self._read_again({column.name for column in columns}.__contains__):
            samples = {column: _sample(table, column) for column in columns if column not in found}
            found |= {column: sample for column, sample in samples.items() if sample.usable.any()}
            if len(found) == len(columns):
                break
        return found


def readable_numbers(table: Table, name: str) -> Floats:
    """NaN for whatever is no number."""
    _, numbers, index = _distinct(table, name)
    return numbers[index]


def _distinct(table: Table, name: str) -> tuple[pa.Array, Floats, Ints]:
    try:
        coded = table.columns[name].cast(pa.string()).fill_null("").dictionary_encode()
    except (pa.ArrowException, KeyError):  # A Parquet column of lists, or one that this part lacks.
        coded = pa.repeat("", len(table)).dictionary_encode()
    text = bare_figures(pc.utf8_trim_whitespace(coded.dictionary))
    figures = pc.replace_substring(text, ",", ".")
    numbers = np.array(pc.if_else(pc.match_substring_regex(figures, NUMBER), figures, "nan").cast(pa.float64()))
    return text, numbers, coded.indices.to_numpy()


def _sample(table: Table, column: Column) -> Sample:
    text, numbers, index = _distinct(table, column.name)
    given = ~mask(pc.is_in(text, MISSING))
    usable = given & _fits(column, text, numbers)
    if column.field == "rsrp" and usable.sum() == 1 and np.isin(numbers[usable], _RESTING_DBM).all():
        usable[:] = False
    # These fields have names that mean many things. A stray value that fits does not make the column.
    is_vague = column.field in ("tech", "fix", "serving") and column.rank > 0 and not is_band(column.name)
    if is_vague and 2 * usable[index].sum() < given[index].sum():
        usable[:] = False
    is_garbled = (np.isnan(numbers) & mask(pc.match_substring_regex(text, r"^\d[.,' ]?\d"))).any()
    return Sample(numbers, usable, index, bool(is_garbled))


def _fits(column: Column, text: pa.Array, numbers: Floats) -> Bools:
    def each(test: Callable[[str], object]) -> Bools:
        return np.array([bool(test(value)) for value in text.to_pylist()], bool)

    available = ~np.isin(numbers, UNAVAILABLE)
    match column.field:
        case "rsrp":
            return plausible_rsrp(numbers)
        case "pci" | "beam":
            return (numbers >= 0) & (numbers <= (MAX_PCI if column.field == "pci" else MAX_BEAMS_PER_CELL - 1))
        case "arfcn" | "ta" | "sigma_m" | "speed":
            return np.asarray((numbers > 0) & available)
        case "lat" | "lon":
            return np.asarray(np.isfinite(numbers) & (numbers != 0))
        case "time" | "date":
            is_date = column.field == "date"
            return mask(pc.match_substring_regex(text, r"[1-9].*\d\d|\d\d.*[1-9]" if is_date else "[1-9]"))
        case "tech":
            return each(lambda value: names_a_radio(column.name, value))
        case "fix":
            is_flag = re.search("fix|valid", column.name) and (numbers > 0).any()
            said = each(lambda value: SATELLITE_FIX.fullmatch(value) or OTHER_FIX.fullmatch(value))
            return said | (np.isfinite(numbers) & bool(is_flag))
        case "serving":
            return each(lambda value: YES.fullmatch(value) or NO.fullmatch(value))
        case "cell" | "node":
            return available
        case _:
            return np.ones(len(text), bool)
