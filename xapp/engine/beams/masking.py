"""Hide some beams of a report and predict them: how a map is checked without truth."""

from dataclasses import dataclass

import numpy as np

from xapp.data.arrays import Floats
from xapp.engine.beams.forecast import Forecast, forecast
from xapp.engine.tracking.admission import Outcome
from xapp.engine.tracking.estimates import Estimates
from xapp.engine.tracking.tracker import Step, Tracker
from xapp.engine.tracks import SLOTS, Tracks, window_reports


@dataclass(frozen=True)
class MaskedReports:
    forecast: Forecast
    hidden_dbm: Floats  # [link, most beams], NaN where not hidden


def mask_beams(tracker: Tracker, tracks: Tracks, step: Step, rng: np.random.Generator) -> MaskedReports:
    """Hide from a third to all of each newest report.

    The position is carried on from the report before, so nothing hidden has shaped it.
    """
    rows = step.rows[(step.outcomes == Outcome.NEXT) & (tracks.count[step.rows] > 1)]
    now, before = (tracks.count[rows] - 1) % SLOTS, (tracks.count[rows] - 2) % SLOTS
    at = Estimates.of(tracks, rows, before)
    at.motion[:, :2] += at.motion[:, 2:] * (tracks.time_s[rows, now] - tracks.time_s[rows, before])[:, None]
    entries = tracks.beam.shape[2]
    hidden = rng.random((len(rows), entries)) < rng.uniform(1 / 3, 1.3, (len(rows), 1))
    hidden &= np.arange(entries) < tracks.size[rows, now, None]
    hidden &= tracks.beam[rows, now] < tracker.memory.site.beam_count
    seen = forecast(tracker.memory, tracker.parameters, tracks, rows, at, 0.0, hidden, heard_only=True)
    newest = window_reports(tracks, rows, now)
    unseen = newest.keep_entries(hidden[np.arange(entries) < newest.sizes[:, None]])
    return MaskedReports(seen, seen.named_in(unseen, tracker.memory.site))
