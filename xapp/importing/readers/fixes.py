"""The positions on an export's rows, without those that the file itself calls poor."""

from collections.abc import Mapping

import numpy as np

from xapp.data.arrays import Bools, Floats, Ints, Records
from xapp.data.files.report_files import read_degrees, read_metres
from xapp.data.tables.columns import Table
from xapp.importing.columns.contents import OTHER_FIX, UNAVAILABLE, readable_numbers
from xapp.importing.cues import without_quick_repeats
from xapp.importing.measurements import FIX, Finding, by_ue_and_time, records

GPS_SIGMA_M = 5.0  # For a fix that comes with no accuracy.
# Satellites give tens of metres at worst. A higher limit keeps more cues in street canyons, and more guesses.
COARSEST_M = 100.0
MOVING_SPEED = 4.0  # In m/s or km/h: more than a standing receiver shows in either.
_METRES_PER = {"ft": 0.3048, "feet": 0.3048, "km": 1000.0}


def fix_records(time_s: Floats, ue: Ints, position: Floats, in_degrees: bool, sigma_m: Floats) -> Records:
    sigma_m = np.where((sigma_m > 0) & np.isfinite(sigma_m), sigma_m, GPS_SIGMA_M if in_degrees else np.nan)
    return records(FIX, time_s, ue=ue, position=position, in_degrees=in_degrees, sigma_m=sigma_m)


def read_lengths_m(table: Table, name: str) -> Floats:
    values = table.numbers(name)
    return np.where(np.isin(values, UNAVAILABLE), np.nan, values * _METRES_PER.get(table.source.unit(name), 1.0))


def read_fixes(table: Table, fields: Mapping[str, str], time_s: Floats, ue: Ints, finding: Finding) -> Records:
    if in_degrees := "lat" in fields:
        position = read_degrees(table, fields["lat"], fields["lon"])
    else:
        position = read_metres(table, fields["x_m"], fields["y_m"])
    fixes = fix_records(time_s, ue, position, in_degrees, read_lengths_m(table, fields.get("sigma_m", "")))
    if "speed" in fields:
        speed = readable_numbers(table, fields["speed"])  # Only a hint, so it never stops an import.
        fixes["moving"] = (speed > MOVING_SPEED) & ~np.isin(speed, UNAVAILABLE)
    keep = np.isfinite(position).all(axis=1)
    causes = {
        "fixes that do not come from satellites": _is_from_network(table, fields.get("fix")),
        # Whoever writes sigma_m has given the error on purpose, and training weighs by it.
        f"fixes coarser than {COARSEST_M:.0f} m": (fixes["sigma_m"] > COARSEST_M)
        & (fields.get("sigma_m") != "sigma_m"),
    }
    for cause, poor in causes.items():
        finding.dropped[cause] += int((keep & poor).sum())
        keep &= ~poor
    return without_quick_repeats(by_ue_and_time(fixes[keep]))


def _is_from_network(table: Table, name: str | None) -> Bools:
    if name is None:
        return np.zeros(len(table), bool)
    source = table.labels(name, optional=True)
    return np.array([bool(OTHER_FIX.fullmatch(each.lower())) or each == "0" for each in source.names])[source.index]
