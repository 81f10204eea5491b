"""Everything that one placement of the training reports gives: maps, and the tracker's parameters.

Each fold also gets a map made without it. Placing, tuning and judging a drive always use
that one, because any drive fits a map that was drawn from it.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from xapp.data.arrays import Floats, Ints
from xapp.data.reports import Reports
from xapp.data.site import Site
from xapp.engine.encoder.anchors import Anchors, AnchorSource
from xapp.engine.encoder.geometry import Masts
from xapp.engine.memory.memory import Memory
from xapp.engine.memory.tiles import distinct, nearest_ij
from xapp.engine.tracking.estimates import Estimates
from xapp.engine.tracking.parameters import TrackerParameters
from xapp.engine.tracking.smoothing import smooth
from xapp.engine.tracking.tracker import Tracker
from xapp.engine.tracks import TrackFormat, Tracks, newest_slots
from xapp.training.drives import Drives
from xapp.training.localization.ranges import Ranges
from xapp.training.mapping import statistics
from xapp.training.mapping.map_maker import Placement, Smoothness, tiles_under
from xapp.training.mapping.memories import ALL, make_memories

SHARPNESS = 0.55
AGILITY_OF_FAST_SPEED = 0.27
LEAST_MAX_BEAMS, MOST_MAX_BEAMS = 32, 128

NEAR_PLACEMENT_TILES = 4.0


class NearPlacement:
    """Stands in for the encoder before there is one: it points to where training last put each report."""

    def __init__(self, reports: Reports, position_m: Floats, grid_m: float) -> None:
        keys = _keys(TrackFormat(1, particles=0).new(reports.ue_ids).key[reports.ue], np.abs(reports.time_s))
        order = np.argsort(keys)
        self._keys, self._position_m, self._scale_m = keys[order], position_m[order], NEAR_PLACEMENT_TILES * grid_m
        self.sizes = (1, 0)

    def anchors(self, tracks: Tracks, rows: Ints) -> Anchors:
        report = np.searchsorted(
            self._keys, _keys(tracks.key[rows], np.abs(tracks.time_s[rows, newest_slots(tracks, rows)]))
        )
        return Anchors.around(
            self._position_m[report, None], np.ones((len(rows), 1)), self._scale_m, np.empty((len(rows), 0))
        )


@dataclass(frozen=True)
class FoldMaps:
    drives: Drives
    placement: Placement
    smoothness: Smoothness
    memory: Memory
    memory_without: dict[int, Memory]  # By fold.
    masts: Masts
    parameters: TrackerParameters

    @classmethod
    def of(cls, site: Site, drives: Drives, placement: Placement, indoor_m: Floats | None = None) -> "FoldMaps":
        """`site` has its `grid_m`."""
        assert site.grid_m
        grid_m, masts = site.grid_m, Masts.of(site)
        tiles = tiles_under(placement, np.empty((0, 2)) if indoor_m is None else indoor_m, grid_m)
        made = make_memories(site, tiles, drives, placement)
        errors_db, errors = made.errors_db, made.errors_db / made.spread_db
        speeds_mps = statistics.speed_quantiles(drives, placement, grid_m / 10)
        offsets = statistics.offset_variances(drives, errors_db + placement.offset_db[drives.reports.report_of_entry])
        parameters = TrackerParameters(
            speeds_mps,
            float(AGILITY_OF_FAST_SPEED * max(speeds_mps[-3], speeds_mps[-1] / 3)),
            SHARPNESS,
            1.0 if placement.novelty < statistics.OPEN_GROUND_NOVELTY else 0.25,
            statistics.log_density(errors),
            *offsets,
            *statistics.error_correlations(drives, errors, site),
            map_error_m=0.4 * grid_m,
            extent_m=float(np.hypot(*np.ptp(tiles.centres_m, axis=0))),
            area_m2=len(distinct(nearest_ij(placement.position_m, grid_m))[0]) * grid_m**2,
            interval_s=drives.interval_s,
        )._replace(**Ranges.of(drives.reports, masts).errors(placement.position_m))
        without = {fold: memory for fold, memory in made.without.items() if fold != ALL}
        return cls(drives, placement, made.smoothness, made.without[ALL], without, masts, parameters)

    @property
    def max_beams(self) -> int:
        """How many beams of one report a window holds."""
        most = np.clip(1.25 * self.drives.reports.sizes.max(), LEAST_MAX_BEAMS, MOST_MAX_BEAMS)
        return min(int(most), self.memory.site.beam_count)

    def near_placement(self) -> NearPlacement:
        return NearPlacement(self.drives.reports, self.placement.position_m, self.memory.tiles.grid_m)

    def smoothed_tracks(self, source: AnchorSource, parameters: TrackerParameters) -> Estimates:
        """Track every drive both ways, on the map made without its fold. No cue is used."""
        reports, fold, memories = self.drives.reports, self.drives.fold, self.memory_without
        estimates, track_format = Estimates.blank(len(reports)), TrackFormat(self.max_beams, *source.sizes)

        def track_fold(number: int) -> None:
            own, tracker = np.flatnonzero(fold == number), Tracker(memories[number], self.masts, parameters, source)
            estimates.put(own, smooth(tracker, track_format, reports.take(own)))

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(track_fold, memories))
        return estimates


def _keys(track_key: Ints, time_s: Floats) -> Ints:
    return np.asarray(track_key + np.round(time_s * 1e6).astype(np.int64))
