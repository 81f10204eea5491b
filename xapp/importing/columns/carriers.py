"""Carriers, which tools give as a channel number or as a frequency."""

import re
from dataclasses import dataclass
from functools import cache

import nrarfcn
import numpy as np

from xapp.data.arrays import Ints
from xapp.data.site import MAX_ARFCN
from xapp.data.tables.columns import Table
from xapp.importing.columns.contents import UNAVAILABLE, Contents
from xapp.importing.columns.names import Column

LAST_EARFCN = 70_705  # Every NR band's channel numbers lie above it.
MHZ_PER = {"Hz": 1e-6, "kHz": 1e-3, "MHz": 1.0, "GHz": 1e3}
_BANDS_MHZ = (300, 100_000)


@dataclass(frozen=True)
class Carrier:
    column: Column
    unit: str  # A key of MHZ_PER, GSCN, or empty for a channel number.


def recognize_carrier(column: Column, stated_unit: str, contents: Contents) -> Carrier:
    """A frequency's unit is the one that is stated, or else the only one that puts it in a mobile band."""
    if "gscn" in column.name:
        return Carrier(column, "GSCN")
    stated = next((unit for unit in ("kHz", "MHz", "GHz", "Hz") if stated_unit.endswith(unit.lower())), "")
    if stated or re.search("arfcn", column.name):
        return Carrier(column, stated)
    values = contents.of(column).values
    # A whole number that could be a channel number is taken for one: it tells carriers apart either way.
    if (values == values.round()).all() and values.max(initial=0) <= MAX_ARFCN:
        return Carrier(column, "")
    typical = float(np.median(values))
    return Carrier(column, next((unit for unit, mhz in MHZ_PER.items() if _is_mobile(typical * mhz)), ""))


def read_arfcn(table: Table, carriers: list[Carrier]) -> Ints:
    """From the first column that each row fills; -1 where none does. A frequency becomes an NR-ARFCN."""
    arfcn = np.full(len(table), -1)
    for carrier in carriers:
        arfcn = np.where(arfcn < 0, _read_one(table, carrier), arfcn)
    return arfcn


def same_carrier(one: int | None, other: int | None) -> bool:
    """Whether two channel numbers may mean one frequency, though one is LTE's and the other NR's."""
    return one is None or other is None or _as_nr_arfcn(one) == _as_nr_arfcn(other)


def _read_one(table: Table, carrier: Carrier) -> Ints:
    name, unavailable = carrier.column.name, (0, *UNAVAILABLE)
    if not carrier.unit:
        return table.whole_numbers(name, MAX_ARFCN, unavailable)
    values = table.numbers(name)
    mhz, index = np.unique(np.where(np.isin(values, unavailable), np.nan, values), return_inverse=True)
    mhz = np.array(list(map(_gscn_mhz, mhz))) if carrier.unit == "GSCN" else mhz * MHZ_PER[carrier.unit]
    fits = np.array([np.isnan(each) or _is_mobile(each) for each in mhz], bool)
    table.require(name, fits[index], f"a mobile carrier's frequency ({carrier.unit})")
    return np.array([-1 if np.isnan(each) else nrarfcn.get_nrarfcn(float(each)) for each in mhz], int)[index]


def _gscn_mhz(gscn: float) -> float:
    """The frequency of a global synchronization channel number, or 0 if there is no such number."""
    try:
        return gscn if np.isnan(gscn) else float(nrarfcn.get_frequency_by_gscn(int(gscn)))
    except (ValueError, OverflowError):
        return 0.0


def _is_mobile(mhz: float) -> bool:
    return bool(_BANDS_MHZ[0] <= mhz <= _BANDS_MHZ[1])


@cache
def _as_nr_arfcn(arfcn: int) -> int:
    try:
        return int(nrarfcn.get_nrarfcn(nrarfcn.get_frequency_by_lte_earfcn(arfcn))) if arfcn <= LAST_EARFCN else arfcn
    except ValueError:
        return arfcn
