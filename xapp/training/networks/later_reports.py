"""Examples for the forecaster and the decoder: what was known of a cell at one report, and what a later one said."""

from typing import Any, NamedTuple

import numpy as np

from xapp.data.arrays import Floats, Ints, nearest_in_group
from xapp.data.reports import Reports
from xapp.engine.beams.decoder import Condition
from xapp.engine.beams.forecast import forecast
from xapp.engine.beams.forecaster import inputs_of, lately
from xapp.engine.tracking.estimates import follow
from xapp.engine.tracking.extrapolation import MAX_AHEAD_S, extrapolate
from xapp.engine.tracking.parameters import TrackerParameters
from xapp.engine.tracking.tracker import Step, Tracker
from xapp.engine.tracks import Tracks
from xapp.training.mapping.censored_beams import weakest_cell_dbm
from xapp.training.mapping.left_out import LeftOut

HORIZONS_PER_STEP = 2
ON_TIME = 0.3  # A later report counts if it is within this many usual intervals of the moment asked about.
QUIET_SHARE = 0.2  # Of the links whose cell is heard neither lately nor later, this share is kept, and weighs more.


class Examples(NamedTuple):
    """One row a link."""

    guesses_dbm: Floats  # The first four are `Inputs`.
    of_beam: Floats
    of_link: Floats
    real: Floats
    later_dbm: Floats  # [link, beam], NaN where the later report names no value
    bar_dbm: Floats  # [link]: under `strongest`, what the beams that it left out lie below; else NaN
    weight: Floats  # [link]
    question: Ints  # [link], the same for the links of one UE at one moment
    embedding: Floats  # [link, latent]
    named: Floats  # [link, beam + 1], from `lately`


def examples_of(left_out: LeftOut, parameters: TrackerParameters, rng: np.random.Generator) -> Examples | None:
    """None if no report has a later one."""
    parts: list[Examples] = []
    for tracker, track_format, reports in left_out.runs(parameters):
        weakest_dbm = weakest_cell_dbm(tracker.memory.site, reports)

        def watch(
            tracks: Tracks,
            step: Step,
            tracker: Tracker = tracker,
            reports: Reports = reports,
            weakest_dbm: Floats = weakest_dbm,
        ) -> None:
            for places in np.array_split(rng.permutation(len(step.rows)), HORIZONS_PER_STEP):
                ahead_s = _horizon_s(parameters.interval_s, rng)
                later = _later(reports, step.batch[places], ahead_s, ON_TIME * parameters.interval_s)
                if len(rows := step.rows[places[later >= 0]]):
                    later = later[later >= 0]
                    asked = _ask(tracker, tracks, rows, ahead_s, reports.take(later), weakest_dbm[later], rng)
                    parts.append(asked._replace(question=asked.question + (len(parts) << 32)))

        follow(tracker, track_format, reports, watch)
    return Examples._make(map(np.concatenate, zip(*parts, strict=True))) if parts else None


def _horizon_s(interval_s: float, rng: np.random.Generator) -> float:
    """Whole intervals, each about as likely as it is short."""
    return int((max(MAX_AHEAD_S / interval_s, 1) + 1) ** rng.random() ** 1.3) * interval_s


def _later(reports: Reports, now: Ints, ahead_s: float, within_s: float) -> Ints:
    own = slice(now.min(), now.max() + 4 * int(ahead_s / within_s) + 2) if len(now) else slice(0)
    later, apart_s = nearest_in_group(
        reports.ue[own], reports.time_s[own], reports.ue[now], reports.time_s[now] + ahead_s
    )
    return np.where(apart_s <= within_s, later + (own.start or 0), -1)


def _ask(
    tracker: Tracker,
    tracks: Tracks,
    rows: Ints,
    ahead_s: float,
    later: Reports,
    weakest_dbm: Floats,
    rng: np.random.Generator,
) -> Examples:
    memory, at = tracker.memory, extrapolate(tracker, tracks, rows, ahead_s)
    plain = forecast(memory, tracker.parameters, tracks, rows, at, ahead_s)
    (history, inputs), later_dbm = (
        inputs_of(tracker, tracks, rows, at, ahead_s, plain),
        plain.named_in(later, memory.site),
    )
    named, bar_dbm = np.isfinite(later_dbm).any(axis=1), np.full(len(plain.ue), np.nan, np.float32)
    weight = named.astype(np.float32)
    if memory.site.reporting == "strongest":
        bar_dbm = np.where(named, np.fmin.reduce(later_dbm, axis=1), weakest_dbm[plain.ue])
        weight = np.where(
            named | np.isfinite(history.age_s), 1, (rng.random(len(plain.ue)) < QUIET_SHARE) / QUIET_SHARE
        )
    embedding = Condition.of(memory, at, plain).embedding[plain.ue].astype(np.float16)
    columns: tuple[Any, ...] = (
        *inputs,
        later_dbm,
        bar_dbm,
        weight.astype(np.float32),
        plain.ue,
        embedding,
        lately(history),
    )
    return Examples._make(each[weight > 0] for each in columns)
