"""The learned forecast on ONNX Runtime.

Several plain guesses stand for each beam: the map's, the UE's own reports at four time scales, and those reports moved
on as the map moves. A small network weighs them, and says how sure it is. It has learned that from later reports.
"""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from xapp.data.arrays import Floats, Ints
from xapp.engine.beams.forecast import Forecast, map_rsrp_dbm
from xapp.engine.beams.history import SCALES, History
from xapp.engine.runtime.sessions import Graph
from xapp.engine.tracking.estimates import Estimates
from xapp.engine.tracking.tracker import Tracker
from xapp.engine.tracks import Tracks, newest_slots

GUESSES = SCALES + 3
OF_BEAM, OF_LINK = 9, 2 * GUESSES + SCALES + 9  # Further features.
# A UE's own error in measuring a beam, after filtering and rounding. Reports cannot tell it from fast fading.
MEASUREMENT_DB2 = 1.3
# A UE filters what it reports of its strongest beams, so a later report is easier to foresee than the channel is.
FILTER_WIDENING = 1.25
# Ahead in time, a few large errors make most of the spread. The present ones are more even, and change more rankings.
PRESENT_WIDENING = 1.2
WEAK_DB = 5.0  # A beam that is this far below its cell's best is no rival to it. A cell must be twice as far.
BEAM_WIDTH_RAD = 0.25  # Within about this angle of its direction, a beam counts as facing the UE.


class Inputs(NamedTuple):
    """The network's."""

    guesses_dbm: Floats  # [link, beam, GUESSES]
    of_beam: Floats  # [link, beam, OF_BEAM]
    of_link: Floats  # [link, OF_LINK]
    real: Floats  # [link, beam], 0 or 1


class Forecaster:
    def __init__(self, graph: bytes, device: Literal["cpu", "cuda"]) -> None:
        self._graph = Graph(graph, device)

    def refine(
        self, tracker: Tracker, tracks: Tracks, rows: Ints, at: Estimates, ahead_s: float, plain: Forecast
    ) -> Forecast:
        """The arguments are those of `forecast`, and `plain` is its answer."""
        history, inputs = inputs_of(tracker, tracks, rows, at, ahead_s, plain)
        rsrp_dbm, own_db, common_db = self._graph.run(**inputs._asdict())
        if (newness := max(1 - ahead_s / tracker.parameters.interval_s, 0) ** 2) > 0:
            noise_db2 = MEASUREMENT_DB2 * (FILTER_WIDENING**2 if tracker.memory.site.reporting == "strongest" else 1)
            rsrp_dbm, own_db, common_db = _with_newest(history, inputs, newness, noise_db2, rsrp_dbm, own_db, common_db)
        if tracker.memory.site.reporting == "strongest":
            rsrp_dbm = with_weak_beams(inputs, lately(history), plain.ue, rsrp_dbm)
        return replace(plain, rsrp_dbm=rsrp_dbm, own_spread_db=own_db, spread_db=np.hypot(own_db, common_db))


def inputs_of(
    tracker: Tracker, tracks: Tracks, rows: Ints, at: Estimates, ahead_s: float, plain: Forecast
) -> tuple[History, Inputs]:
    memory, ue, real = tracker.memory, plain.ue, plain.real
    history = History.of(memory.lookup, tracks, rows, ue, plain.cell, memory.site.reporting == "strongest")
    now_m = tracks.motion[rows, newest_slots(tracks, rows), :2]
    moved_db = np.zeros_like(plain.rsrp_dbm)
    if ahead_s > 0:
        moved_db = np.subtract(*(map_rsrp_dbm(memory, ue, plain.cell, each) for each in (at.position_m, now_m)))
    own_dbm = (history.sums_dbm + 0.02 * plain.rsrp_dbm[:, None]) / (history.weight + 0.02)
    guesses_dbm = np.concatenate((plain.rsrp_dbm[:, None], own_dbm, own_dbm[:, :2] + moved_db[:, None]), axis=1)
    best_dbm = np.where(real.T[..., None], guesses_dbm.transpose(2, 0, 1), -np.inf).max(axis=0)
    facing, distance_m = _facing(tracker, plain, np.stack((at.position_m, now_m)))
    of_beam = (
        *(history.named[:, scale] / (history.named[:, scale] + 0.5) for scale in (0, 1, 3)),
        moved_db / 3,
        np.log(plain.spread_db / 3),
        plain.rate,
        plain.recent,
        facing[0],
        3 * (facing[0] - facing[1]),
    )
    interval_s, top_dbm = tracker.parameters.interval_s, np.maximum.reduceat(best_dbm, plain.start[:-1])
    steps, restless_db = max(ahead_s / interval_s, 1), np.abs(own_dbm[:, 0] - own_dbm[:, 2]).mean(axis=1)
    of_link = (
        (best_dbm - top_dbm[ue]) / 10,
        (best_dbm[:, 1:] - best_dbm[:, :1]) / 5,
        history.heard,
        (best_dbm[:, 0] - memory.site.floor_dbm) / 20 - 1,
        1 / (1 + history.age_s / interval_s),
        np.full(len(ue), np.log(steps) / 2),
        np.full(len(ue), 1 / steps),
        at.indoor[ue],
        np.log1p(np.hypot(*at.motion[ue, 2:].T) / tracker.parameters.agility_mps),
        np.log(np.minimum(at.radius95_m[ue] / distance_m, 10) + 0.01) / 2,
        np.log(at.radius95_m[ue] / memory.tiles.grid_m + 0.1) / 2,
        1 / np.sqrt(tracks.count[rows[ue]].clip(max=32)),
        np.log(restless_db + 0.3),
    )
    arrays = (guesses_dbm.swapaxes(1, 2), np.stack(of_beam, axis=2), np.column_stack(of_link), real)
    return history, Inputs._make(np.ascontiguousarray(each, np.float32) for each in arrays)


def _facing(tracker: Tracker, plain: Forecast, position_m: Floats) -> tuple[Floats, Floats]:
    """How nearly each beam points at some positions of its UE, from 0 to 1, and how far off the first is.

    A cell with no geometry faces none, and is far. Shapes: [n, ue, 2] -> [n, link, beam], [link].
    """
    away_m = np.nan_to_num(position_m[:, plain.ue] - tracker.masts.position_m[plain.cell])
    distance_m = np.hypot(away_m[..., 0], away_m[..., 1])
    direction = tracker.masts.direction[tracker.memory.links.padded_entries(plain.cell)]
    cosine = direction[..., 0] * away_m[..., :1] + direction[..., 1] * away_m[..., 1:]
    cosine /= distance_m[..., None] + 1e-9
    return 1 / (1 + 2 * (1 - cosine) / BEAM_WIDTH_RAD**2), np.where(distance_m[0] > 0, distance_m[0], np.inf)


def _with_newest(
    history: History,
    inputs: Inputs,
    newness: float,
    noise_db2: float,
    rsrp_dbm: Floats,
    own_db: Floats,
    common_db: Floats,
) -> tuple[Floats, Floats, Floats]:
    """The network foresees the next report at the soonest. Before then the newest counts more: a Kalman step."""
    seen = (history.named[:, 0] > 0.5) & (history.age_s == 0)[:, None]
    error_db, variance_db2 = inputs.guesses_dbm[..., 1] - rsrp_dbm, own_db**2 + noise_db2
    common_db2 = 1 / (common_db**-2 + (seen / variance_db2).sum(axis=1, keepdims=True))
    shift_db = common_db2 * (seen * error_db / variance_db2).sum(axis=1, keepdims=True)
    gain = newness * seen * own_db**2 / variance_db2
    rsrp_dbm = rsrp_dbm + newness * shift_db + gain * (error_db - shift_db)
    # Under `strongest`, a beam that was left out lies below those that were named.
    left_out = (history.weight[:, 0] > 0.5) & (history.age_s == 0)[:, None] & ~seen
    over_db = left_out * np.maximum(rsrp_dbm - inputs.guesses_dbm[..., 1] - 2, 0)
    own_db = own_db * np.sqrt(1 - gain - 0.5 * newness * left_out) * (1 + (PRESENT_WIDENING - 1) * newness)
    return rsrp_dbm - newness * over_db, own_db, np.sqrt(common_db**2 + newness * (common_db2 - common_db**2))


def lately(history: History) -> Floats:
    """How often each beam was named in the last few reports, and last how often its cell was. [link, beam + 1]."""
    return np.hstack((history.named[:, 1], history.heard[:, 1:2]))


def with_weak_beams(inputs: Inputs, named: Floats, ue: Ints, rsrp_dbm: Floats) -> Floats:
    """Reports show the network only that an unnamed beam or cell is weak. How weak, the map knows better.

    `named` is from `lately`. The links of one `ue` [link] follow each other. Shapes: [link, beam] -> the same.
    """
    map_dbm, start = inputs.guesses_dbm[..., 0], np.flatnonzero(np.diff(ue, prepend=-1, append=-1))
    best_dbm, map_best_dbm = (
        np.where(inputs.real, each, -np.inf).max(axis=1, keepdims=True) for each in (rsrp_dbm, map_dbm)
    )
    by_map_dbm = best_dbm + np.minimum(map_dbm - map_best_dbm, -WEAK_DB)
    share = ((best_dbm - rsrp_dbm) / WEAK_DB - 1).clip(0, 1) * (1 - named[:, :-1]).clip(min=0)
    top_dbm = np.maximum.reduceat(best_dbm, start[:-1]).repeat(np.diff(start), axis=0)
    rsrp_dbm, unheard = rsrp_dbm + share * (by_map_dbm - rsrp_dbm), (1 - 4 * named[:, -1:]).clip(min=0)
    # Nor do they show which beam of an unheard cell is its best.
    rsrp_dbm = rsrp_dbm + unheard * (best_dbm + map_dbm - map_best_dbm - rsrp_dbm)
    cell_share = unheard * ((top_dbm - best_dbm) / WEAK_DB - 2).clip(0, 1)
    return np.asarray(rsrp_dbm + cell_share * (np.minimum(map_best_dbm, top_dbm - 2 * WEAK_DB) - best_dbm), np.float32)
