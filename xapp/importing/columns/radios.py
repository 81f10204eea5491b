"""Which radio each row is of."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xapp.data.arrays import Bools
from xapp.data.tables.columns import MISSING, Table
from xapp.importing.columns.names import could_be_anything

_NR = re.compile(r"(?<![\d.])5g(?!hz)|(?<![a-z])nr(?![a-z])|nrsa|nsa|en-?dc|^sa$")
_LTE = re.compile(r"(?<![\d.])4(\.5)?g|lte|e-?utra")
_ANCHORED = re.compile(r"nsa|en-?dc")
_OLDER = re.compile(
    r"(?<![\d.])[23](\.\d+)?g(?!hz)|gsm|gprs|edge|umts|cdma|hs[du]?pa|evdo|1xrtt|(?<!e)(?<!e-)utra|^h\+?$"
)
_ONLY_A_RADIO = re.compile(r"([2-5]g|lte|nr|gsm|gprs|edge|umts|wcdma|hs[du]?pa)\+?([ _-](nr|n?sa|c?a|[ft]dd))*")
# Android's TelephonyManager.NETWORK_TYPE constants, which some loggers write as they are.
_ANDROID_TYPES = dict.fromkeys(map(str, range(1, 18)), "3g") | {"13": "lte", "19": "lte", "20": "nr"}


@dataclass(frozen=True)
class Radios:
    """What the radio columns say of each row. In non-standalone NR, a row is both LTE and NR."""

    lte: Bools
    nr: Bools
    other: Bools  # An older radio, or words that name none.

    @property
    def unsaid(self) -> Bools:
        return ~(self.lte | self.nr | self.other)

    def where(self, keep: Bools) -> "Radios":
        return Radios(self.lte[keep], self.nr[keep], self.other[keep])


def names_a_radio(column: str, value: str) -> bool:
    return any(kind.search(_spelled(column, value)) for kind in (_NR, _LTE, _OLDER))


def is_band(column: str) -> bool:
    """A band's name may hold its radio, but B3 is no word against LTE."""
    return "band" in column


def find_radio_column(table: Table) -> str | None:
    """A column with an unknown name whose values are all just radios' names."""
    for name in filter(could_be_anything, table.columns):
        if pa.types.is_string((column := table.columns[name]).type):
            values = pc.unique(pc.utf8_lower(pc.utf8_trim_whitespace(column))).drop_null()
            values = values.filter(pc.invert(pc.is_in(values, MISSING)))
            if 0 < len(values) < 20 and all(map(_ONLY_A_RADIO.fullmatch, values.to_pylist())):
                return name
    return None


def read_radios(table: Table, columns: Sequence[str]) -> Radios:
    """One column that names an older radio outweighs any other."""
    lte, nr, older, said = (np.zeros(len(table), bool) for _ in range(4))
    for column in columns:
        labels = table.labels(column, optional=True)
        values = [_spelled(column, value) for value in labels.names]
        said |= np.array([bool(value) and not is_band(column) for value in values], bool)[labels.index]
        for rows, kind in ((lte, _LTE), (lte, _ANCHORED), (nr, _NR)):
            rows |= np.array([bool(kind.search(value)) for value in values], bool)[labels.index]
        only_older = [bool(_OLDER.search(value)) and not (_LTE.search(value) or _NR.search(value)) for value in values]
        older |= np.array(only_older, bool)[labels.index]
    return Radios(lte & ~older, nr & ~older, older | (said & ~lte & ~nr))


def _spelled(column: str, value: str) -> str:
    is_coded = column.replace("_", "") in ("networktype", "nettype")
    return _ANDROID_TYPES.get(value, value.lower()) if is_coded else value.lower()
