"""Judging a model where there is no truth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xapp.data.arrays import Bools, Floats, nearest_in_group
from xapp.data.reports import Cues, Reports
from xapp.engine.beams.masking import mask_beams
from xapp.engine.encoder.geometry import Masts
from xapp.engine.memory.memory import Memory
from xapp.engine.memory.tiles import tile_at
from xapp.engine.tracking.estimates import Estimates
from xapp.engine.tracking.tracker import Step, Tracker
from xapp.engine.tracks import Tracks, newest_slots

RAYLEIGH_MEDIAN, RAYLEIGH_95 = 1.1774, 2.4477
CUE_NEAR_S = 2.0


@dataclass(frozen=True)
class Check:
    hidden_beam_rmse_db: float | None  # Of beams hidden from a report and predicted from the rest.
    no_map_rmse_db: float | None  # The same beams, predicted by their mean over the site.
    cue_distance_m: float | None  # Median, from a live position to a cue that did not shape it.
    cue_noise_m: float | None  # What that median would be if the positions were exact.
    coverage: float  # The share of outdoor reports placed on a tile that has evidence.
    mapped_km2: float  # The area of those tiles.
    cue_mean_distance_m: float | None
    cues_inside_radius95: float | None  # With the radius widened by each cue's own noise.
    strongest_cell_distance_m: float | None  # Median, from the strongest cell to the same cues.
    strongest_cell_mean_distance_m: float | None
    indoor_share: float  # Of the reports.


class Checker:
    """Watches tracking, and sums up how it went."""

    def __init__(self) -> None:
        self._rng = np.random.default_rng(0)
        self._squares_db2, self._hidden = np.zeros(2), 0
        self._covered = self._reports = 0
        self._mapped_km2 = 0.0

    def watch(self, tracker: Tracker, tracks: Tracks, step: Step) -> None:
        memory, masked = tracker.memory, mask_beams(tracker, tracks, step, self._rng)
        seen = masked.forecast
        guesses_dbm = (seen.reported_dbm, memory.layers.mean_dbm[memory.links.padded_entries(seen.cell)])
        self._squares_db2 += [np.nansum((guess_dbm - masked.hidden_dbm) ** 2) for guess_dbm in guesses_dbm]
        self._hidden += int(np.isfinite(masked.hidden_dbm).sum())
        slots = newest_slots(tracks, step.rows)
        tile = tile_at(memory.tiles, tracks.motion[step.rows, slots, :2])
        known = tracker.parameters.is_known(tracks.radius95_m[step.rows, slots])
        outdoor = tracks.indoor[step.rows, slots] < 0.5
        self._covered += int((outdoor & known & memory.has_evidence(tile)).sum())
        self._reports += int(outdoor.sum())
        self._mapped_km2 = self._mapped_km2 or float(
            memory.has_evidence(slice(None)).sum() * memory.tiles.grid_m**2 / 1e6
        )

    def result(self, memory: Memory, reports: Reports, live: Estimates, cues: Cues) -> Check:
        """`live` are the estimates of the reports that were watched. A cue needs a report near it in time."""
        rmse_db = [
            round(float(np.sqrt(squares / self._hidden)), 2) if self._hidden else None for squares in self._squares_db2
        ]
        near, apart_s = nearest_in_group(reports.ue, reports.time_s, cues.ue, cues.time_s)
        judged = (apart_s <= CUE_NEAR_S) & (reports.sizes[near] > 0)
        near, cues = near[judged], cues.take(judged)
        at_cues_m = live.position_m[near] + live.motion[near, 2:] * (cues.time_s - reports.time_s[near])[:, None]
        miss_m, plain_m = (
            np.hypot(*(cues.position_m - each).T) for each in (at_cues_m, strongest_cell_m(memory, reports.take(near)))
        )
        inside = miss_m <= np.hypot(live.radius95_m[near], RAYLEIGH_95 * np.nan_to_num(cues.sigma_m))
        return Check(
            rmse_db[0],
            rmse_db[1],
            _figure(np.median, miss_m),
            _figure(np.median, RAYLEIGH_MEDIAN * cues.sigma_m[np.isfinite(cues.sigma_m)]),
            round(self._covered / max(self._reports, 1), 3),
            round(self._mapped_km2, 6),
            _figure(np.mean, miss_m),
            _figure(np.mean, inside),
            _figure(np.median, plain_m),
            _figure(np.mean, plain_m),
            _figure(np.mean, live.indoor > 0.5) or 0.0,
        )


def strongest_cell_m(memory: Memory, reports: Reports) -> Floats:
    """The plain guess: the strongest cell's mast or, if that is unknown, the middle of where it is strongest."""
    masts, links, layers, held = Masts.of(memory.site), memory.links, memory.layers, memory.footprint()
    heard = np.add.reduceat(layers.rate * 10 ** (layers.mean_dbm / 10), links.first, dtype=float)[held]
    tile, cell = links.tile[held], links.cell[held]
    weight = heard / (np.bincount(tile, heard)[tile] + 1e-300) + 1e-9
    sums = [np.bincount(cell, weight * each, len(masts.mast)) for each in (*memory.tiles.centres_m[tile].T, 1)]
    middle_m = np.where(
        sums[2] > 0, sums[:2] / np.maximum(sums[2], 1e-300), memory.tiles.centres_m.mean(axis=0)[:, None]
    )
    cell_m = np.where(np.isnan(masts.position_m), middle_m.T, masts.position_m)
    return np.asarray(cell_m[masts.cell_of_beam[reports.strongest_beam]])


def _figure(summary: Callable[[Any], Any], values: Floats | Bools) -> float | None:
    return round(float(summary(values)), 2) if len(values) else None
