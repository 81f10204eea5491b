"""Connections of indoor UEs, walkers and cars, with what they report and where they truly are."""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal import lfilter

from benchmarks.network.town import BEAM_DEG, FLOOR_DBM, PIXEL_M, Town, radio
from xapp.data.arrays import Floats

PERIOD_S, HANDOVER_DB, NEIGHBOUR_WINDOW_DB, REPORTED_CELLS, REPORTED_BEAMS = 1.024, 3.0, 14.0, 4, 4
RANGE_STEP_M = 39.06  # One step of timing advance at 30 kHz.
KINDS = {"indoor": (0.5, 20.0), "walker": (0.2, 25.0), "car": (0.3, 45.0)}  # Share of connections, median seconds.
CUED_SHARE, CUE_SIGMA_M = 0.08, 8.0

Tables = dict[str, dict[str, NDArray[Any]]]


def wander(rng: Generator, shape: tuple[int, ...], steps: float) -> Floats:
    """Unit-variance series along the first axis, correlated over `steps` samples."""
    keep = np.exp(-1 / steps)
    noise = rng.normal(size=shape)
    noise[1:] *= np.sqrt(1 - keep**2)
    return lfilter([1], [1, -keep], noise, axis=0)


def travel(rng: Generator, town: Town, exits: list[list[int]], kind: str, count: int) -> Floats:
    """Positions of one connection's reports."""
    if kind == "indoor":
        while not town.height_m[tuple(pixel := rng.integers(len(town.height_m), size=2))]:
            pass
        return np.tile(pixel * PIXEL_M + rng.uniform(-2, 2, 2), (count, 1))
    speeds, speed, wanted = [], None, 0.0
    for _ in range(count):
        if speed is None or rng.random() < 0.05:
            wanted = 0.0 if rng.random() < 0.2 else rng.uniform(*((0.8, 1.6) if kind == "walker" else (4, 14)))
        speed = wanted if speed is None else speed + np.clip(wanted - speed, -1.5, 1.5)
        speeds.append(speed)
    along_m = rng.uniform(0, 100) + np.cumsum(speeds) * PERIOD_S
    route = list(rng.permutation(town.streets[rng.integers(len(town.streets))]))
    while len(route) < along_m[-1] / 50 + 3:
        onward = np.array([corner for corner in exits[route[-1]] if corner != route[-2]] or [route[-2]])
        ways_m = town.corners_m[onward] - town.corners_m[route[-1]]
        straight = ways_m @ (town.corners_m[route[-1]] - town.corners_m[route[-2]])
        route.append(onward[straight.argmax()] if rng.random() < 0.5 else rng.choice(onward))
    corners_m = town.corners_m[route] + rng.normal(0, 4.5 if kind == "walker" else 2, 2).clip(-7, 7)
    arc_m = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners_m, axis=0), axis=1))]
    return np.c_[np.interp(along_m, arc_m, corners_m[:, 0]), np.interp(along_m, arc_m, corners_m[:, 1])]


def connection(
    rng: Generator, town: Town, exits: list[list[int]], name: str, start_s: float, cued_share: float
) -> Tables:
    """One RRC connection, as columns of its reports, ranges, cues and truth."""
    kind = rng.choice(list(KINDS), p=[share for share, _ in KINDS.values()])
    count = int(np.clip(KINDS[kind][1] * rng.lognormal(0, 0.9), 2, 70 if kind == "car" else 300))
    position_m, time_s = travel(rng, town, exits, kind, count), (start_s + PERIOD_S * np.arange(count)).round(3)
    rsrp, masts, path_m = radio(town, position_m)
    rsrp += rng.normal(0, 3) + 2 * wander(
        rng, (count, len(masts), 1, 1), 10
    )  # The handset, and the body that holds it.
    if kind == "indoor":
        rsrp -= rng.uniform(8, 20) + rng.normal(0, 3, (len(masts), 1, 1))
    rsrp += 1.5 * wander(rng, rsrp.shape, 30 if kind == "indoor" else 1)  # The fading that filtering leaves.
    rsrp, cells = rsrp.reshape(count, -1, len(BEAM_DEG)), (3 * masts[:, None] + [1, 2, 3]).ravel()
    measured = rsrp + rng.normal(0, 1.5, rsrp.shape)
    measured = lfilter([0.8], [1, -0.2], measured, axis=0, zi=0.2 * measured[:1])[0].round()
    level, serving = measured.max(axis=2), np.zeros(count, int)
    for n in range(count):
        stays = n and level[n].max() - level[n, serving[n - 1]] <= HANDOVER_DB
        serving[n] = serving[n - 1] if stays else level[n].argmax()
    ue = np.array([f"{name}-{leg}" for leg in np.cumsum(np.diff(serving, prepend=serving[0]) != 0)])
    heard = ((-level).argsort().argsort() < REPORTED_CELLS) & (
        level > level.max(1, keepdims=True) - NEIGHBOUR_WINDOW_DB
    )
    heard[np.arange(count), serving] = True
    sent = heard[..., None] & ((-measured).argsort().argsort() < REPORTED_BEAMS) & (measured > FLOOR_DBM)
    row, cell, beam = np.nonzero(sent)
    kept = np.unique(row)
    base = {"time_s": time_s[kept], "ue": ue[kept]}
    range_m = ((path_m[np.arange(count), serving // 3] + rng.normal(0, 8, count)) / RANGE_STEP_M).round() * RANGE_STEP_M
    cued = kept if kind != "indoor" and rng.random() < cued_share else kept[:0]
    cue_m = (position_m + CUE_SIGMA_M * wander(rng, (count, 2), 30))[cued].round(1)
    best = np.argsort(-rsrp.max(axis=2), axis=1)[kept, :2]
    after = kept[1:][ue[kept[1:]] != ue[kept[:-1]]]
    return {
        "reports": {
            "time_s": time_s[row],
            "ue": ue[row],
            "cell": cells[cell],
            "beam": beam,
            "rsrp_dbm": measured[sent].clip(max=-31).astype(np.int16),
        },
        "ranges": base | {"cell": cells[serving[kept]], "range_m": range_m[kept].round(1)},
        "cues": {
            "time_s": time_s[cued],
            "ue": ue[cued],
            "x_m": cue_m[:, 0],
            "y_m": cue_m[:, 1],
            "sigma_m": np.full(len(cued), CUE_SIGMA_M),
        },
        "handovers": {
            "time_s": time_s[after],
            "ue": ue[after],
            "previous_ue": ue[kept[np.searchsorted(kept, after) - 1]],
        },
        "truth": base
        | {
            "x_m": position_m[kept, 0].round(2),
            "y_m": position_m[kept, 1].round(2),
            "kind": np.full(len(kept), kind),
            "cells": cells[best],
            "rsrp": rsrp[kept[:, None], best].round(1),
        },
    }


def traffic(
    rng: Generator,
    town: Town,
    prefix: str,
    count: int,
    start_s: float,
    span_s: float = 3600,
    cued_share: float = CUED_SHARE,
) -> Tables:
    exits = [[] for _ in town.corners_m]
    for one, other in town.streets:
        exits[one].append(other)
        exits[other].append(one)
    starts_s = start_s + np.sort(rng.uniform(0, span_s, count))
    parts = [connection(rng, town, exits, f"{prefix}{n}", at_s, cued_share) for n, at_s in enumerate(starts_s)]
    tables = {
        name: {key: np.concatenate([part[name][key] for part in parts]) for key in parts[0][name]} for name in parts[0]
    }
    # An id must not give its connection away.
    ids = np.unique(tables["truth"]["ue"])
    names = np.char.add(prefix, rng.permutation(len(ids)).astype(str))
    for table in tables.values():
        table |= {key: names[np.searchsorted(ids, table[key])] for key in ("ue", "previous_ue") if key in table}
    return tables
