"""The tracker: a particle filter on the memory and the anchors, joined with the newest anchor."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xapp.data.arrays import Ints, in_turns
from xapp.data.connections import joined_ids
from xapp.data.reports import Reports
from xapp.engine.encoder.anchors import AnchorSource
from xapp.engine.encoder.geometry import Masts
from xapp.engine.memory.memory import Memory
from xapp.engine.runtime.kernels import inlined, kernel
from xapp.engine.tracking.admission import Outcome, TimeLimits, admit, carry_over
from xapp.engine.tracking.fusion import (
    carry_cues,
    join_anchor,
    join_cue,
    point_anchor_at_cue,
    settle,
    stand_on_anchor,
    state_radius,
)
from xapp.engine.tracking.parameters import TrackerParameters
from xapp.engine.tracking.particle_filter.model import FilterModel, familiarity
from xapp.engine.tracking.particle_filter.update import had_particles, update
from xapp.engine.tracks import SLOTS, Tracks, newest_slots

# The memory says nothing of the indoors. Particles are dropped above one chance, and drawn again below another.
SURELY_INDOOR, LIKELY_INDOOR = 0.9, 0.7


@dataclass(frozen=True)
class Step:
    """Reports of different UEs that have just been applied to their tracks."""

    batch: Ints  # [report], indices into the reports given
    rows: Ints  # [report], of the tracks
    outcomes: Ints  # [report], each an Outcome
    left: Ints  # The rows of tracks that others have carried on, at handovers.


@dataclass(frozen=True)
class Tracker:
    memory: Memory
    masts: Masts
    parameters: TrackerParameters
    source: AnchorSource
    limits: TimeLimits = TimeLimits()  # noqa: RUF009  (a named tuple is immutable)

    @property
    def filter_model(self) -> FilterModel:
        return FilterModel(self.memory.lookup, self.masts, self.parameters)

    def steps(self, tracks: Tracks, reports: Reports, previous: Ints | None = None) -> Iterator[Step]:
        """Apply reports in their order, as many UEs at a time as possible.

        A report's `ue` is its track's row. `previous` [report] is the row of the track that it carries on, or -1.
        """
        connection = reports.ue if previous is None else joined_ids(len(tracks.key), reports.ue, previous)[reports.ue]
        for batch in in_turns(connection):
            rows, left = reports.ue[batch], batch[:0]
            if previous is not None and len(handovers := batch[(previous[batch] >= 0) & (reports.sizes[batch] > 0)]):
                carried = carry_over(
                    tracks, reports.ue[handovers], previous[handovers], reports.time_s[handovers], self.limits
                )
                left = previous[handovers[carried]]
            outcomes = admit(tracks, reports, batch, self.limits)
            if (used := outcomes <= Outcome.MERGED).any():
                self._advance(tracks, rows[used])
            yield Step(batch, rows, outcomes, left)

    def _advance(self, tracks: Tracks, rows: Ints) -> None:
        anchors = self.source.anchors(tracks, rows)
        tracks.anchor[rows, (tracks.count[rows] - 1) % 2] = anchors.mixture
        tracks.indoor[rows, newest_slots(tracks, rows)] = anchors.indoor
        tracks.latent[rows] = anchors.latent.astype(np.float16).view(np.int16)
        _advance(self.filter_model, tracks, rows)


@kernel
def _advance(model: FilterModel, tracks: Tracks, rows: Ints) -> None:
    """Answer each track's newest report. Nothing older changes, so this can be done again when that report grows."""
    for row in rows:
        if _is_indoors(tracks, row):
            stand_on_anchor(tracks, row)
        else:
            update(model, tracks, row)
        join_anchor(model.parameters, tracks, row, familiarity(model.lookup, tracks, row))
        settle(tracks, row)
        carry_cues(model.parameters, tracks, row)
        join_cue(model.parameters, tracks, row)
        point_anchor_at_cue(tracks, row)
        state_radius(model.parameters, tracks, row)


@inlined
def _is_indoors(tracks: Tracks, row: int) -> bool:
    chance = tracks.indoor[row, (tracks.count[row] - 1) % SLOTS]
    return bool(chance > (SURELY_INDOOR if had_particles(tracks, row) else LIKELY_INDOOR))
