"""Doubtful cell records."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xapp.coverage.findings.sheets import Sheet, cell_ids, centres
from xapp.coverage.survey import Survey
from xapp.engine.encoder.geometry import Masts
from xapp.training.localization.bearings import wrapped
from xapp.training.localization.cell_records import LEAST_DRIVES, Fit

# Without beam directions, only a sector that serves behind itself shows. Its squares must agree on a direction.
BEHIND_DEG, LEAST_AGREEMENT, LEAST_SQUARES = 90.0, 0.7, 3
FACING_DEG = 60.0
NEAR_SQUARES = 2.0  # Nearer to the mast than this, a position's error hides the direction.


_NUMBERS = (
    *("azimuth_deg", "likely_azimuth_deg", "moved_m", "likely_x_m", "likely_y_m"),
    *("miss_deg", "mended_miss_deg", "range_miss_m", "mended_range_miss_m", "ues"),
)


class _Doubt(NamedTuple):
    cell: int
    kind: str
    numbers: dict[str, float | None]  # Some of `_NUMBERS`.


def doubtful_records(survey: Survey) -> Sheet:
    masts = Masts.of(survey.site)
    doubts = [_of_fit(survey, fit) for fit in survey.fits if fit.doubtful] + list(_serving_behind(survey, masts))
    cell = np.array([doubt.cell for doubt in doubts], np.int64)
    return {
        "x_m": masts.position_m[cell, 0],
        "y_m": masts.position_m[cell, 1],
        "cell": cell_ids(survey, cell),
        "doubt": np.array([doubt.kind for doubt in doubts], object),
        **{name: np.array([doubt.numbers.get(name) for doubt in doubts], float) for name in _NUMBERS},
    }


def _of_fit(survey: Survey, fit: Fit) -> _Doubt:
    old, new, kinds = fit.recorded, fit.mended, []
    numbers = {name: getattr(fit, name) for name in _NUMBERS if "miss" in name}
    numbers |= {"azimuth_deg": old.azimuth_deg, "ues": fit.drives}
    if fit.moved_m:
        kinds.append("position")
        numbers |= {"moved_m": fit.moved_m, "likely_x_m": new.x_m, "likely_y_m": new.y_m}
    if new.azimuth_deg != old.azimuth_deg:
        kinds.append("beam directions" if new.azimuth_deg is None else "azimuth")
        numbers["likely_azimuth_deg"] = new.azimuth_deg
    return _Doubt(survey.site.cell_index[old.id], " and ".join(kinds), numbers)


def _serving_behind(survey: Survey, masts: Masts) -> Iterator[_Doubt]:
    """Sectors that bearings could not check, and that are the best server where another on their mast should be."""
    site, heard, checked = survey.site, survey.tallies.heard, {fit.recorded.id for fit in survey.fits}
    azimuth_rad = np.radians(np.array([cell.azimuth_deg for cell in site.cells], float))
    cell, visits = heard["cell"], heard["best_ues"]
    away_m = np.column_stack(list(centres(survey, heard).values())) - masts.position_m[cell]
    usable = (np.hypot(*away_m.T) >= NEAR_SQUARES * survey.square_m) & (visits > 0)
    towards = np.exp(1j * np.arctan2(*np.nan_to_num(away_m).T))
    ues = survey.tallies.cells.at({"cell": np.arange(len(site.cells))}, "ues")
    for index, record in enumerate(site.cells):
        own = usable & (cell == index)
        enough = own.sum() >= LEAST_SQUARES and min(ues[index], visits[own].sum()) >= max(LEAST_DRIVES, survey.min_ues)
        if record.id in checked or record.azimuth_deg is None or not enough:
            continue
        direction = np.average(towards[own], weights=visits[own])
        off_deg = np.degrees(np.abs(wrapped(np.angle(direction) - azimuth_rad)))
        same_carrier = np.array([other.arfcn == record.arfcn for other in site.cells])
        another_faces = (off_deg[(masts.mast == masts.mast[index]) & same_carrier] <= FACING_DEG).any()
        if abs(direction) >= LEAST_AGREEMENT and off_deg[index] >= BEHIND_DEG and another_faces:
            angles = {"azimuth_deg": record.azimuth_deg, "likely_azimuth_deg": np.degrees(np.angle(direction)) % 360}
            yield _Doubt(index, "serves behind", angles | {"miss_deg": off_deg[index], "ues": ues[index]})
