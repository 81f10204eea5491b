"""Drives that a map and an encoder were made without. Everything is tuned and judged on these."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from xapp.data.arrays import Ints
from xapp.data.reports import Reports
from xapp.engine.encoder.anchors import Anchors, AnchorSource
from xapp.engine.encoder.geometry import Masts
from xapp.engine.memory.memory import Memory
from xapp.engine.tracking.encoder_alone import encoder_alone
from xapp.engine.tracking.estimates import Estimates, follow
from xapp.engine.tracking.parameters import TrackerParameters
from xapp.engine.tracking.smoothing import smooth
from xapp.engine.tracking.tracker import Step, Tracker
from xapp.engine.tracks import TrackFormat, Tracks, newest_slots
from xapp.training.drives import FOLDS, Drives
from xapp.training.mapping.fold_maps import FoldMaps

TRIAL_REPORTS = 20_000

Watch = Callable[[Tracker, Tracks, Step], None]


class _Remembered:
    """The same drives are tracked again and again, and their anchors do not change."""

    def __init__(self, source: AnchorSource) -> None:
        self._source, self.sizes, self._known = source, source.sizes, dict[bytes, Anchors]()

    def anchors(self, tracks: Tracks, rows: Ints) -> Anchors:
        key = (
            tracks.key[rows].tobytes()
            + tracks.time_s[rows, newest_slots(tracks, rows)].tobytes()
            + tracks.count[rows].tobytes()
        )
        if key not in self._known:
            self._known[key] = self._source.anchors(tracks, rows)
        return self._known[key]


@dataclass(frozen=True)
class LeftOut:
    drives: Drives
    memories: Mapping[int, Memory]  # By fold.
    sources: Mapping[int, AnchorSource]
    masts: Masts
    max_beams: int

    @classmethod
    def folds_of(cls, maps: FoldMaps, sources: Mapping[int, AnchorSource], reports: int = TRIAL_REPORTS) -> "LeftOut":
        """Some of the maps' own drives, from the folds that have a source."""
        drives = maps.drives.select(np.isin(np.arange(len(maps.drives)) % FOLDS, list(sources))).first(reports)
        return cls(drives, maps.memory_without, sources, maps.masts, maps.max_beams)

    @classmethod
    def every_fold(cls, maps: FoldMaps, source: AnchorSource, reports: int = TRIAL_REPORTS) -> "LeftOut":
        """The same with one source for all folds, which may have seen them."""
        return cls.folds_of(maps, dict.fromkeys(maps.memory_without, source), reports)

    @classmethod
    def beside(cls, maps: FoldMaps, source: AnchorSource, drives: Drives) -> "LeftOut":
        """Drives that have no part in any of the maps."""
        folds = np.unique(drives.fold).tolist()
        return cls(drives, dict.fromkeys(folds, maps.memory), dict.fromkeys(folds, source), maps.masts, maps.max_beams)

    @classmethod
    def of_any(cls, maps: FoldMaps, source: AnchorSource, drives: Drives) -> "LeftOut":
        """Drives that may or may not have a part in the maps. The source may have seen them."""
        memories = {fold: maps.memory_without.get(fold, maps.memory) for fold in np.unique(drives.fold).tolist()}
        return cls(drives, memories, dict.fromkeys(memories, source), maps.masts, maps.max_beams)

    def runs(self, parameters: TrackerParameters) -> Iterator[tuple[Tracker, TrackFormat, Reports]]:
        """What it takes to track each fold."""
        for fold, rows, source in self._parts:
            tracker = Tracker(self.memories[fold], self.masts, parameters, source)
            yield tracker, TrackFormat(self.max_beams, *source.sizes), self.drives.reports.take(rows)

    @cached_property
    def _parts(self) -> Sequence[tuple[int, Ints, AnchorSource]]:
        fold = self.drives.fold
        return [(n, np.flatnonzero(fold == n), _Remembered(self.sources[n])) for n in np.unique(fold).tolist()]

    def track(self, parameters: TrackerParameters, smoothed: bool = False, watch: Watch | None = None) -> Estimates:
        """No cue is used."""
        estimates = Estimates.blank(len(self.drives.reports))
        for (_, rows, _), (tracker, track_format, reports) in zip(self._parts, self.runs(parameters), strict=True):
            live = follow(tracker, track_format, reports, watch and partial(watch, tracker))
            estimates.put(rows, smooth(tracker, track_format, reports, live) if smoothed else live)
        return estimates

    def anchors(self) -> Estimates:
        return anchors_by_fold(self.drives, {fold: source for fold, _, source in self._parts})


def anchors_by_fold(drives: Drives, sources: Mapping[int, AnchorSource]) -> Estimates:
    """Live, from the encoder alone."""
    estimates, track_format = (
        Estimates.blank(len(drives.reports)),
        TrackFormat(int(drives.reports.sizes.max()), particles=0),
    )
    for fold in np.unique(drives.fold).tolist():
        rows = np.flatnonzero(drives.fold == fold)
        estimates.put(rows, encoder_alone(sources[fold], track_format, drives.reports.take(rows)))
    return estimates
