"""What surrounds the rows of a text table: a title, the header, a row of units, a footer."""

import csv
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from xapp.data.tables.columns import normalized

DELIMITERS = ",;\t|"
HEADER_SEARCH_LINES = 200
FOOTER_SEARCH_LINES = 60
_FIGURE = re.compile(r"[-+\u2212]?[.,]?\d")
_STAMP = re.compile(r"\d+[-./:]\d+[-./:]\d")
_UNIT = re.compile(r"dbm?|deg(rees?)?|°|k?m|met(er|re)s?|ft|feet|[mµu]?s(ec)?|[kmg]?hz|km/h|m/s|%|(hh?|dd|yyyy)\W.*")
_TALLY = re.compile(r"(grand )?totals?|sum|count|mean|average|avg|median|m(in|ax)(imum)?|samples|rows|records")

Wanted = Callable[[str], bool]  # Takes a normalized name.


class Header(NamedTuple):
    line: int  # Counted from 0.
    delimiter: str
    names: list[str]


def values_of(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])


def find_header(lines: Sequence[str], known: Wanted) -> Header | None:
    """The line that has the most `known` names."""
    best, most = None, 0
    for number, line in enumerate(lines):
        for delimiter in DELIMITERS:
            names = values_of(line, delimiter)
            # A name may hold a comma. One that holds another delimiter is several names, split at the wrong one.
            whole = {normalized(name) for name in names if not re.search(r"[;\t|]", name.strip())}
            found = sum(map(known, whole)) if len(names) > 1 or "," not in line else 0
            if found > most:
                best, most = Header(number, delimiter, names), found
    return best


def unit_of(text: str) -> str:
    return text.strip().strip("[]()").lower()


def is_units_row(values: Sequence[str]) -> bool:
    return any(_UNIT.fullmatch(unit_of(each)) for each in values) and not any(map(_is_figure, values))


def footer_length(rows: Sequence[Sequence[str]], model: Sequence[str]) -> int:
    """How many of a file's last rows are remarks, sums or empty. `model` is the table's first row."""
    length = 0
    while length < len(rows) and _is_remark(rows[-1 - length], model):
        length += 1
    return length


def _is_remark(row: Sequence[str], model: Sequence[str]) -> bool:
    filled = [(place, value.strip()) for place, value in enumerate(row) if value.strip()]
    if not filled:
        return True
    (place, first), usual = filled[0], sum(bool(value.strip()) for value in model)
    if list(row) == list(model):
        return False
    is_sparse = len(filled) <= max(2, usual // 2) and len(filled) < usual
    replaces_figure = place < len(model) and _is_figure(model[place]) and not _is_figure(first)
    if _TALLY.fullmatch(first.lower().rstrip(":")) or first.endswith(":"):
        return is_sparse or replaces_figure
    if len(filled) == 1 and (usual > 2 or " " in first) and not re.fullmatch(r"[\d\W_T]*\d[\d\W_TZ]*", first):
        return usual > 1
    # A word where the rows have a time, or where they have another figure and there is little else.
    return replaces_figure and (is_sparse or (len(filled) < usual and bool(_STAMP.match(model[place].strip()))))


def _is_figure(value: str) -> bool:
    return bool(_FIGURE.match(value.strip()))
