"""Checking the cell table against the reports: a mast in the wrong place, or a sector turned.

A mast's bearings and ranges are compared with positions that owe nothing to its own record: cues, and the range
and bearing of other masts.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from xapp.data.arrays import Floats, Ints
from xapp.data.reports import Reports
from xapp.data.site import Cell, Site
from xapp.engine.encoder.geometry import Masts
from xapp.training.localization.bearings import find_bearings, wrapped
from xapp.training.localization.keyframes import Keyframes
from xapp.training.localization.ranges import SPREAD_M, Ranges

log = logging.getLogger(__name__)

BEARING_SPREAD_RAD = np.radians(12.0)
LEAST_DRIVES = 15  # That must have heard a cell at a known position.
# A change must take this much off the mean misfit of the bearings that it concerns, and be at least this large.
LEAST_GAIN, LEAST_TURN_RAD, LEAST_MOVE_SHARE = 0.25, np.radians(20.0), 0.25
# A sector that is heard only past its outermost beam seems turned, but its bearings stay scattered after the turn.
TURN_OVER_SCATTER = 2.5
# Where the best record still misses by this much, and by this many times the site's usual miss, no direction is used.
UNEXPLAINED_DEG, UNEXPLAINED_TIMES = 30.0, 3.0
MOST_BEARINGS = 1500  # Of one mast.
HANDOVER_REPORTS = 2  # At most this many lie between two fixes of one spot.
PASSES = 3  # A mast that is mended gives the others better positions.
_TURNS_RAD = np.radians(np.arange(-180, 180, 3.0))


@dataclass(frozen=True)
class Observations:
    """At most one bearing for each report and mast, sorted by report. None depends on a position or an azimuth."""

    report: Ints  # [bearing]
    drive: Ints  # [bearing]
    cell: Ints  # [bearing]
    angle_rad: Floats  # [bearing], clockwise from the boresight
    ground_m: Floats  # [bearing], by the mast's own range; NaN if there is none
    cued_m: Floats  # [bearing, 2], NaN where no cue is near

    @classmethod
    def of(
        cls, masts: Masts, reports: Reports, report: Ints, cell: Ints, angle_rad: Floats, cued_m: Floats
    ) -> "Observations":
        """Bearings, with the ranges of their reports. Shape: cued_m [report, 2]."""
        ranges, ground_m, count = Ranges.of(reports, masts), np.full(len(report), np.nan), len(masts.mast)
        _, bearing, own = np.intersect1d(
            report * count + masts.mast[cell], ranges.report * count + ranges.mast, return_indices=True
        )
        ground_m[bearing] = ranges.ground_m[own]
        return cls(report, reports.ue[report], cell, angle_rad, ground_m, cued_m[report])

    @classmethod
    def join(cls, parts: Sequence["Observations"]) -> "Observations":
        """Of different drives. Each part's reports and drives are numbered on from those of the part before."""
        columns = {name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])}
        for name in ("report", "drive"):
            first = np.cumsum([0, *(vars(part)[name].max(initial=0) + 1 for part in parts[:-1])])
            columns[name] += np.repeat(first, [len(part.report) for part in parts])
        return cls(**columns)


@dataclass(frozen=True)
class Fit:
    """How one cell's reports fit its record. A miss is a median, and NaN where there is nothing to measure."""

    recorded: Cell
    mended: Cell  # With no azimuth if no direction fits.
    moved_m: float
    drives: int
    miss_deg: float
    mended_miss_deg: float
    range_miss_m: float
    mended_range_miss_m: float
    front_miss_deg: float  # As mended, of UEs within the fan of its beams, if there are enough.

    @property
    def doubtful(self) -> bool:
        return self.mended != self.recorded


@dataclass(frozen=True)
class _Sightings:
    """One mast's bearings, each towards a known position. Shapes: [bearing]."""

    cell: Ints
    drive: Ints
    aim_rad: Floats  # By the recorded azimuths.
    position_m: Floats
    ground_m: Floats

    def misses(self, mast_m: Floats) -> tuple[Floats, Floats]:
        """Of the bearings in radians, and of the ranges in metres."""
        east_m, north_m = (self.position_m - mast_m).T
        return wrapped(np.arctan2(east_m, north_m) - self.aim_rad), np.hypot(east_m, north_m) - self.ground_m

    def fit(self, mast_m: Floats, turning: bool) -> tuple[float, dict[int, float]]:
        """The mean misfit with the mast there, and how far each cell is then best turned."""
        (off_rad, off_m), turns_rad = self.misses(mast_m), {}
        misfit = _misfit(off_rad / BEARING_SPREAD_RAD)
        for cell in np.unique(self.cell).tolist() if turning else ():
            own = self.cell == cell
            counts = np.bincount(np.searchsorted(_TURNS_RAD, off_rad[own]) % len(_TURNS_RAD), minlength=len(_TURNS_RAD))
            turn_rad = float(_TURNS_RAD[(_TURNED @ counts).argmin()])
            left_rad = wrapped(off_rad[own] - turn_rad)
            turned = _misfit(left_rad / BEARING_SPREAD_RAD)
            clear = abs(turn_rad) >= max(LEAST_TURN_RAD, TURN_OVER_SCATTER * _median(left_rad))
            enough = len(np.unique(self.drive[own])) >= LEAST_DRIVES
            if clear and enough and misfit[own].mean() - turned.mean() > LEAST_GAIN:
                turns_rad[cell], misfit[own] = turn_rad, turned + LEAST_GAIN
        return float(misfit.mean() + np.nansum(_misfit(off_m / (2 * SPREAD_M))) / len(misfit)), turns_rad


def mend_cell_records(site: Site, reports: Reports, keyframes: Keyframes, cued_m: Floats) -> Site:
    """Logs what it changes. Shape: cued_m [report, 2], NaN where no cue is near."""
    bearings = find_bearings(site, keyframes)
    seen = Observations.of(Masts.of(site), reports, bearings.report, bearings.cell, bearings.angle_rad, cued_m)
    doubts = [fit for fit in check_cell_records(site, seen) if fit.doubtful]
    for fit in doubts:
        _log_change(fit)
    return with_cells(site, [fit.mended for fit in doubts]) if doubts else site


def check_cell_records(site: Site, seen: Observations) -> list[Fit]:
    """One fit for each cell that could be checked. Every pass judges the records as they were given."""
    masts, mended, fits = Masts.of(site), site, list[Fit]()
    for _ in range(PASSES if len(seen.report) else 0):
        fits = [
            fit
            for mast, sightings in _sightings(site, mended, seen)
            for fit in _fits(site, masts, mast, sightings)
            if fit.doubtful or fit.drives >= LEAST_DRIVES
        ]
        before, mended = mended, with_cells(site, [fit.mended for fit in fits])
        if mended.cells == before.cells:
            break
    usual_deg = _median(np.array([fit.front_miss_deg for fit in fits]))
    worst_deg = max(UNEXPLAINED_DEG, UNEXPLAINED_TIMES * usual_deg)
    return [
        replace(fit, mended=fit.mended.model_copy(update={"azimuth_deg": None}))
        if fit.front_miss_deg > worst_deg
        else fit
        for fit in fits
    ]


def with_cells(site: Site, cells: Sequence[Cell]) -> Site:
    """The site with these in place of its cells of the same ids."""
    new = {cell.id: cell for cell in cells}
    return site.model_copy(update={"cells": tuple(new.get(cell.id, cell) for cell in site.cells)})


def _sightings(recorded: Site, mended: Site, seen: Observations) -> Iterator[tuple[int, _Sightings]]:
    """For each mast that enough drives have heard at known positions."""
    mast = Masts.of(recorded).mast[seen.cell]
    position_m, aim_rad = _independent_positions(mended, seen, mast), _aim_rad(recorded, seen)
    usable = np.isfinite(position_m[:, 0])
    for number in np.unique(mast[usable]).tolist():
        own = np.flatnonzero(usable & (mast == number))
        own = own[:: len(own) // MOST_BEARINGS + 1]
        if len(np.unique(seen.drive[own])) >= LEAST_DRIVES:
            yield number, _Sightings(seen.cell[own], seen.drive[own], aim_rad[own], position_m[own], seen.ground_m[own])


def _independent_positions(site: Site, seen: Observations, mast: Ints) -> Floats:
    """Where each bearing's UE was, by a cue or another mast's fix; else NaN. Shape: [bearing, 2]."""
    fixed = np.flatnonzero(np.isfinite(seen.ground_m))
    aim_rad = _aim_rad(site, seen)[fixed]
    fix_m = Masts.of(site).position_m[seen.cell[fixed]]
    fix_m += seen.ground_m[fixed, None] * np.column_stack((np.sin(aim_rad), np.cos(aim_rad)))
    report = np.unique(seen.report, return_inverse=True)[1]
    known_m, by_mast = np.full((report[-1] + 1, 2), np.nan), np.full(report[-1] + 1, -1)
    known_m[report[fixed]], by_mast[report[fixed]] = fix_m, mast[fixed]
    position_m = np.where((by_mast[report] != mast)[:, None], known_m[report], np.nan)
    position_m = np.where(np.isfinite(seen.cued_m), seen.cued_m, position_m)
    # Across a handover, each of the two masts has the other's fix of nearly the same spot.
    before, after = np.flatnonzero(
        (np.diff(seen.report[fixed]) <= HANDOVER_REPORTS)
        & (np.diff(seen.drive[fixed]) == 0)
        & (np.diff(mast[fixed]) != 0)
    ) + np.array([[0], [1]])
    for own, other in ((before, after), (after, before)):
        position_m[fixed[own]] = np.where(np.isnan(position_m[fixed[own]]), fix_m[other], position_m[fixed[own]])
    return position_m


def _aim_rad(site: Site, seen: Observations) -> Floats:
    return np.asarray(
        np.radians(np.array([cell.azimuth_deg for cell in site.cells], float))[seen.cell] + seen.angle_rad
    )


def _fits(site: Site, masts: Masts, mast: int, sightings: _Sightings) -> Iterator[Fit]:
    """Of each cell on a mast."""
    recorded_m = masts.position_m[mast]
    mast_m, turns_rad = _best_record(recorded_m, sightings)
    moved_m = float(np.hypot(*(mast_m - recorded_m)))
    (off_rad, off_m), (then_rad, then_m) = sightings.misses(recorded_m), sightings.misses(mast_m)
    for index in np.flatnonzero(masts.mast == mast).tolist():
        cell, own, turn_rad = site.cells[index], sightings.cell == index, turns_rad.get(index, 0.0)
        change = {"x_m": float(mast_m[0]), "y_m": float(mast_m[1])} if moved_m else {}
        if turn_rad:
            change["azimuth_deg"] = float(((cell.azimuth_deg or 0) + np.degrees(turn_rad)) % 360)
        left_rad = wrapped(then_rad[own] - turn_rad)
        off_boresight_rad = wrapped(left_rad + sightings.aim_rad[own] - np.radians(cell.azimuth_deg or 0))
        front = np.abs(off_boresight_rad) <= np.abs(wrapped(np.radians(cell.beam_azimuths_deg or (0,)))).max()
        yield Fit(
            cell,
            cell.model_copy(update=change),
            moved_m,
            len(np.unique(sightings.drive[own])),
            _median(np.degrees(off_rad[own])),
            _median(np.degrees(left_rad)),
            _median(off_m[own]),
            _median(then_m[own]),
            _median(np.degrees(left_rad[front]))
            if len(np.unique(sightings.drive[own][front])) >= LEAST_DRIVES
            else np.nan,
        )


def _best_record(mast_m: Floats, sightings: _Sightings) -> tuple[Floats, dict[int, float]]:
    """The mast's place and its cells' turns. Moving it must explain more than turning them does."""
    in_place, turns_rad = sightings.fit(mast_m, turning=True)
    reach_m = float(np.median(np.hypot(*(sightings.position_m - mast_m).T)))
    simplex = mast_m + reach_m / 3 * np.array([[0, 0], [1, 0], [0, 1]])
    options = {"initial_simplex": simplex, "xatol": reach_m / 100, "fatol": 1e-3}
    moved_m = minimize(
        lambda at_m: sightings.fit(at_m, turning=False)[0], mast_m, method="Nelder-Mead", options=options
    ).x
    moved, then_rad = sightings.fit(moved_m, turning=True)
    far = LEAST_MOVE_SHARE * reach_m <= np.hypot(*(moved_m - mast_m)) <= 3 * reach_m
    return (moved_m, then_rad) if far and in_place - moved > LEAST_GAIN else (mast_m, turns_rad)


def _log_change(fit: Fit) -> None:
    old, new = fit.recorded, fit.mended
    if fit.moved_m:
        message = "Cell %s: its reports put it %.0f m from its recorded position, and training follows them"
        log.warning(message, old.id, fit.moved_m)
    if new.azimuth_deg is None and old.azimuth_deg is not None:
        message = "Cell %s: its beams miss their recorded directions by %.0f degrees, and training does without those"
        log.warning(message, old.id, fit.miss_deg)
    elif new.azimuth_deg != old.azimuth_deg:
        message = "Cell %s: its reports give an azimuth of %.0f degrees, not %.0f, and training follows them"
        log.warning(message, old.id, new.azimuth_deg, old.azimuth_deg)


def _median(misses: Floats) -> float:
    known = np.abs(misses[np.isfinite(misses)])
    return float(np.median(known)) if len(known) else np.nan


def _misfit(spreads: Floats) -> Floats:
    """Like half a square while it is small, and never more than 2."""
    return np.asarray(spreads**2 / (2 + spreads**2 / 2))


_TURNED = _misfit(wrapped(_TURNS_RAD[:, None] - _TURNS_RAD) / BEARING_SPREAD_RAD)
