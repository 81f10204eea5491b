"""Angles of departure, read from which beams of a cell are strongest (the paper's Theorem 1)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xapp.data.arrays import Floats, Ints
from xapp.data.site import Site
from xapp.engine.encoder.geometry import Masts
from xapp.training.localization.keyframes import Keyframes

# A bearing's spread, in beam spacings. A link that is strong for its distance is likely direct.
STRONG_SPREAD, WEAK_SPREAD = 0.15, 0.8
# Reflections bend a bearing the same way along a whole street: it is news about this often.
INDEPENDENT_AFTER_S = 60.0
_SEARCH_STEPS = 48


@dataclass(frozen=True)
class Bearings:
    report: Ints  # [bearing]
    cell: Ints  # [bearing]
    cell_m: Floats  # [bearing, 2]
    height_m: Floats  # [bearing]
    boresight_rad: Floats  # [bearing], clockwise from north
    angle_rad: Floats  # [bearing], clockwise from the boresight
    spacing_rad: Floats  # [bearing], between the beams there
    rsrp_dbm: Floats  # [bearing]
    share: float  # Of an independent observation, that one bearing is.

    def __len__(self) -> int:
        return len(self.report)

    def misses(self, position_m: Floats) -> tuple[Floats, Floats, Floats]:
        """For a position of each bearing: the direction across it, and the miss and spread that way, in metres."""
        east_m, north_m = (position_m - self.cell_m).T
        distance_m, towards_rad = np.maximum(np.hypot(east_m, north_m), 1.0), np.arctan2(east_m, north_m)
        slant_m = np.hypot(distance_m, self.height_m)
        # A row of antennas steers a cone, so on the ground close by a beam lies further off the boresight.
        widened = np.arcsin(np.clip(np.sin(self.angle_rad) * slant_m / distance_m, -1, 1))
        angle_rad = np.where(np.cos(self.angle_rad) > 0, widened, self.angle_rad)
        off_rad = wrapped(self.boresight_rad + angle_rad - towards_rad)
        rank = np.argsort(np.argsort(self.rsrp_dbm + 20 * np.log10(slant_m))) / max(len(self), 1)
        spread_rad = self.spacing_rad * (WEAK_SPREAD + (STRONG_SPREAD - WEAK_SPREAD) * rank)
        return np.column_stack((np.cos(towards_rad), -np.sin(towards_rad))), off_rad * distance_m, spread_rad * slant_m

    def crossings(self, keyframes: Keyframes) -> tuple[Ints, Floats]:
        """Keyframes with bearings from two places, and the point that suits those best."""
        places, place = np.unique(self.cell_m, axis=0, return_inverse=True)
        keyframe = np.searchsorted(keyframes.report, self.report)
        crossed = np.flatnonzero(np.bincount(np.unique(keyframe * len(places) + place) // max(len(places), 1)) >= 2)
        if not len(crossed):
            return crossed, np.empty((0, 2))
        side_m = 1.5 * float(np.ptp(places, axis=0).max())
        steps_m = np.linspace(-side_m / 2, side_m / 2, _SEARCH_STEPS)
        points_m = (places.min(axis=0) + places.max(axis=0)) / 2 + np.stack(np.meshgrid(steps_m, steps_m), -1).reshape(
            -1, 2
        )
        apart_m = points_m - places[:, None]
        towards_rad = np.arctan2(apart_m[..., 0], apart_m[..., 1]).astype(np.float32)
        # Among points that fit alike, as along two parallel bearings, the nearer is the likelier.
        far = (0.3 * np.log(np.hypot(apart_m[..., 0], apart_m[..., 1]) + side_m / 10)).astype(np.float32)
        best = np.zeros(len(keyframes.report), int)
        for block in np.array_split(np.arange(len(best)), len(best) // 500 + 1):
            chosen = np.flatnonzero((keyframe >= block[0]) & (keyframe <= block[-1]))
            aim_rad = (self.boresight_rad + self.angle_rad)[chosen, None].astype(np.float32)
            chord = 2 * (1 - np.cos(aim_rad - towards_rad[place[chosen]]))
            costs = (
                np.log1p(chord / (0.7 * self.spacing_rad[chosen, None].astype(np.float32)) ** 2) + far[place[chosen]]
            )
            best[block] = (np.equal.outer(block, keyframe[chosen]).astype(np.float32) @ costs).argmin(axis=1)
        return crossed, points_m[best[crossed]]


def find_bearings(site: Site, keyframes: Keyframes) -> Bearings:
    """One bearing for each keyframe and each mast heard there whose position and beam directions are known."""
    rows = [np.empty((0, 9))]
    for index, cell in enumerate(site.cells):
        cell_m = site.position_m(cell)
        if cell_m is None or cell.azimuth_deg is None or len(set(cell.beam_azimuths_deg or ())) < 2:
            continue
        beam_rad = wrapped(np.radians(np.array(cell.beam_azimuths_deg)))
        angles_rad = np.unique(beam_rad)
        hearers, of_cell_dbm = keyframes.hearing(site.beams_of(index), site.floor_dbm)
        rsrp_dbm = np.column_stack([of_cell_dbm[:, beam_rad == angle].max(axis=1) for angle in angles_rad])
        heard = np.flatnonzero(rsrp_dbm.max(axis=1) > site.floor_dbm + 3)
        best = rsrp_dbm[heard].argmax(axis=1)
        amplitude = np.pad(10 ** (rsrp_dbm[heard] / 20), ((0, 0), (1, 1)))
        left, middle, right = (amplitude[np.arange(len(heard)), best + step] for step in range(3))
        # Between two beams of an array, the direction divides their spacing as their amplitudes do.
        between = best + np.where(right > left, right / (right + middle), -left / (left + middle))
        angle_rad = np.interp(between, np.arange(len(angles_rad)), angles_rad)
        columns: tuple[Any, ...] = (
            keyframes.report[hearers[heard]],
            index,
            *cell_m,
            cell.height_m or 0.0,
            np.radians(cell.azimuth_deg),
            angle_rad,
        )
        rows.append(
            np.column_stack(np.broadcast_arrays(*columns, np.gradient(angles_rad)[best], rsrp_dbm[heard, best]))
        )
    table = np.concatenate(rows)
    # A sector that faces away is heard through its back or by an echo, so each mast speaks through its strongest.
    table = table[np.argsort(-table[:, -1], kind="stable")]
    table = table[
        np.unique(table[:, 0] * len(site.cells) + Masts.of(site).mast[table[:, 1].astype(int)], return_index=True)[1]
    ]
    report, cell = table[:, :2].T.astype(int)
    height_m, boresight_rad, angle_rad, spacing_rad, rsrp_dbm = table[:, 4:].T
    share = keyframes.spacing_s / INDEPENDENT_AFTER_S
    return Bearings(report, cell, table[:, 2:4], height_m, boresight_rad, angle_rad, spacing_rad, rsrp_dbm, share)


def wrapped(angle_rad: Floats) -> Floats:
    return np.asarray((angle_rad + np.pi) % (2 * np.pi) - np.pi)
