"""Reports that the memory may learn from, with where they were sent."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from xapp.data.arrays import Floats, Ints, starts_of
from xapp.data.reports import Reports
from xapp.engine.tracker import SPAN_REPORTS, Step, Tracker
from xapp.engine.tracks import SLOTS, Outcome, Tracks, window_reports

# A report is learned this many reports late. By then it is whole, and those after it have refined its position.
LAG = 2
# A position is confident when the tracker's own spread is under this many tiles, or under the map's error.
CONFIDENT_TILES = 1.2


@dataclass(frozen=True)
class Evidence:
    ue_key: Ints  # [report]
    time_s: Floats  # [report]
    motion: Floats  # [report, (x, y, vx, vy)]
    size: Ints  # [report]
    beam: Ints  # [entry]
    rsrp_dbm: Floats  # [entry], less the handset's offset
    latent_at_m: Floats  # [latent vector, 2]
    latent: Floats  # [latent vector, latent]

    def __len__(self) -> int:
        return len(self.size)

    @property
    def reports(self) -> Reports:
        return Reports((), self.ue_key, self.time_s, starts_of(self.size), self.beam, self.rsrp_dbm)

    @classmethod
    def join(cls, parts: Sequence["Evidence"]) -> "Evidence":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def of_ues(self, keys: Ints) -> "Evidence":
        """Only the reports of these UEs. Latent vectors belong to no UE, and all stay."""
        rows = np.flatnonzero(np.isin(self.ue_key, keys))
        kept = self.reports.take(rows)
        return Evidence(
            kept.ue, kept.time_s, self.motion[rows], kept.sizes, kept.beam, kept.rsrp_dbm, self.latent_at_m, self.latent
        )

    def to_bytes(self) -> bytes:
        content = io.BytesIO()
        np.savez(content, **{field.name: getattr(self, field.name) for field in fields(self)})
        return content.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Evidence":
        return cls(**np.load(io.BytesIO(content)))


def gather(tracker: Tracker, tracks: Tracks, step: Step) -> Evidence:
    """What a step has settled, from the tracks that are sure of their position."""
    rows = step.rows[(step.outcomes == Outcome.NEXT) & (tracks.count[step.rows] > SPAN_REPORTS + LAG)]
    now, then = (tracks.count[rows] - 1) % SLOTS, (tracks.count[rows] - 1 - LAG) % SLOTS
    covariance, habits = tracks.covariance[rows, now], tracker.habits
    sure_m = max(CONFIDENT_TILES * tracker.memory.tiles.grid_m, habits.map_error_m)
    confident = (covariance[:, 0, 0] + covariance[:, 1, 1] < sure_m**2) & (
        tracks.radius95_m[rows, now] < np.float32(habits.extent_m)
    )
    # A report with a cell level would teach that the cell's beams were not heard. Such entries come last.
    confident &= tracks.beam[rows, then, tracks.size[rows, then] - 1] < tracker.memory.site.beam_count
    rows, now, then = rows[confident], now[confident], then[confident]
    motion = tracks.motion[rows, now]
    motion[:, :2] -= motion[:, 2:] * (tracks.time_s[rows, now] - tracks.time_s[rows, then])[:, None]
    motion = (motion + tracks.motion[rows, then]) / 2
    reports = window_reports(tracks, rows, then)
    encoded = rows[tracks.checked[rows] == tracks.count[rows] - 1]
    return Evidence(
        tracks.key[rows],
        reports.time_s,
        motion,
        reports.sizes,
        reports.beam,
        reports.rsrp_dbm - np.repeat(tracks.offset_db[rows, now], reports.sizes),
        tracks.motion[encoded, (tracks.checked[encoded] - 1) % SLOTS, :2],
        tracks.latent[encoded].view(np.float16),
    )
