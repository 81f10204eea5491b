"""Timing advance as the one-way length of the path to the serving cell."""

import re
from typing import Literal

import numpy as np

from xapp.data.arrays import Bools, Floats
from xapp.data.reports import MAX_RANGE_M
from xapp.data.tables.columns import Table
from xapp.importing.columns.contents import UNAVAILABLE
from xapp.importing.columns.names import Column
from xapp.importing.measurements import Finding

TaUnit = Literal["lte", "nr15", "nr30", "nr60", "nr120", "m"]

# A step is 16 Ts of the round trip, where Ts = 1 / (15000 * 2048) s (TS 36.213, 4.2.3).
# In NR it halves each time the subcarrier spacing doubles (TS 38.213, 4.2).
LTE_STEP_M = 299_792_458 * 16 / (15_000 * 2048) / 2
LAST_LTE_STEP, LAST_NR_STEP = 1282, 3846
# For each unit: its length in metres, its largest value, and what the summary calls it.
_UNITS: dict[str, tuple[float, float, str]] = {
    "lte": (LTE_STEP_M, LAST_LTE_STEP, f"LTE steps of {LTE_STEP_M:.2f} m"),
    **{
        f"nr{khz}": (LTE_STEP_M * 15 / khz, LAST_NR_STEP, f"NR steps of {LTE_STEP_M * 15 / khz:.2f} m")
        for khz in (15, 30, 60, 120)
    },
    "m": (1, MAX_RANGE_M, "metres"),
    "km": (1000, MAX_RANGE_M / 1000, "kilometres"),
}
_FLAG = "--ta-unit lte|nr15|nr30|nr60|nr120|m"


def log_step_m(unit: TaUnit | None) -> float | None:
    """A gNB's log counts NR steps, so other units are meant for other files."""
    return _UNITS[unit][0] if unit and unit.startswith("nr") else None


def read_ranges_m(table: Table, column: Column, is_lte: Bools, flag: TaUnit | None, finding: Finding) -> Floats:
    """NaN where a row has none, or its unit is not known. `is_lte` marks the rows that are surely LTE."""
    values, title = table.numbers(column.name), table.source.title(column.name)
    range_m, left = np.full(len(table), np.nan), (values >= 0) & ~np.isin(values, UNAVAILABLE)
    stated = table.source.unit(column.name)
    if re.fullmatch(r"[nuµμ]s(ec)?|micros(econds)?|t[sc]", stated):
        finding.note(f"{title} is not used: it is a time, which may be one way or both; give it in metres or steps")
        return range_m
    everywhere = np.ones(len(table), bool)
    # A distance with no unit is no count of steps, whatever the radio.
    counts_steps = flag != "m" and not re.search("dist|range", column.name)
    for unit, rows, reason in (
        (_unit_in_name(column, stated, flag), everywhere, "as its name says"),
        ("lte" if counts_steps else None, is_lte, "on LTE rows"),
        (flag, everywhere, "as --ta-unit says"),
    ):
        if unit and (rows := rows & left).any():
            length_m, most, words = _UNITS[unit]
            if unit not in ("m", "km"):
                table.require(column.name, ~rows | (values == values.round()), f"a whole number of {words}")
            finding.note(f"{title} is read as {words}, {reason}")
            finding.dropped[f"values of {title} above {most:,g}"] += int((rows & (values > most)).sum())
            range_m, left = np.where(rows & (values <= most), values * length_m, range_m), left & ~rows
    if left.any():
        finding.dropped[f"values of {title}, whose unit is not known; {_FLAG} would use them"] += int(left.sum())
    return range_m


def _unit_in_name(column: Column, stated: str, flag: TaUnit | None) -> str | None:
    if re.fullmatch(r"m|met(er|re)s?", stated):
        return "m"
    if stated == "km":
        return "km"
    if spacing := re.search(r"(?<!\d)(15|30|60|120)_?khz", column.name):
        return f"nr{spacing[1]}"
    return "lte" if column.radio == "lte" and flag != "m" and not re.search("dist|range", column.name) else None
