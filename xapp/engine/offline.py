"""The engine over a whole file of reports."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xapp.data.arrays import Floats, Ints
from xapp.data.errors import InputError
from xapp.data.reports import Reports
from xapp.engine.beams.sampler import FewStep
from xapp.engine.engine import Engine, Method
from xapp.engine.memory.evidence import Evidence
from xapp.engine.memory.learning import Learner
from xapp.engine.tracking.encoder_alone import encoder_alone, with_radius
from xapp.engine.tracking.estimates import Estimates, follow
from xapp.engine.tracking.evidence_selection import select_evidence
from xapp.engine.tracking.extrapolation import MAX_AHEAD_S, extrapolate
from xapp.engine.tracking.smoothing import join
from xapp.engine.tracking.tracker import Step
from xapp.engine.tracks import Tracks, newest_seeds

DIFFUSION_SAMPLES = 4
REPORTS_PER_UPDATE = 500

Progress = Callable[[int], None]


@dataclass(frozen=True)
class Question:
    smoothed: bool = False
    anchors_only: bool = False
    beams: Method | None = None
    ahead_s: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.ahead_s <= MAX_AHEAD_S:
            raise InputError(f"--ahead is {self.ahead_s:g}; it must be from 0 to {MAX_AHEAD_S:g} seconds")
        if self.ahead_s and (self.smoothed or self.anchors_only):
            raise InputError(
                "--ahead predicts from the live track, so it does not go with --smoothed or --anchors-only"
            )
        if self.anchors_only and self.beams == "diffusion":
            raise InputError("--method diffusion needs the tracker, so it does not go with --anchors-only")


@dataclass(frozen=True)
class Predictions:
    estimates: Estimates
    rsrp_dbm: Floats | None  # [report, beam], NaN out of reach

    def take(self, rows: Ints) -> "Predictions":
        return Predictions(self.estimates.take(rows), None if self.rsrp_dbm is None else self.rsrp_dbm[rows])


def locate(
    engine: Engine, reports: Reports, question: Question, progress: Progress = lambda count: None
) -> Predictions:
    """One prediction for each report. `reports` are sorted by UE and time."""
    tracker, memory = engine.tracker, engine.memory
    if question.anchors_only:
        estimates = encoder_alone(engine.encoder.alone(), engine.track_format, reports, question.smoothed)
        estimates = with_radius(estimates, tracker.parameters)
        on_map_dbm = (
            memory.at(memory.layers.expected_dbm, np.nan_to_num(estimates.position_m)) if question.beams else None
        )
        return Predictions(estimates, on_map_dbm)
    backward = follow(tracker, engine.track_format, reports.backwards()).backwards() if question.smoothed else None
    estimates = Estimates.blank(len(reports))
    rsrp_dbm = np.full((len(reports), engine.site.beam_count), np.nan, np.float32) if question.beams else None

    def answer(tracks: Tracks, step: Step) -> None:
        at = extrapolate(tracker, tracks, step.rows, question.ahead_s)
        if backward is not None:
            at = join(at, backward.take(step.batch), tracker.parameters)
        estimates.put(step.batch, at)
        if rsrp_dbm is not None:
            condition = engine.condition(tracks, step.rows, at, question.ahead_s)
            values_dbm = condition.forecast.rsrp_dbm
            if question.beams == "diffusion":
                samples_dbm = engine.decoder.sample(
                    condition, newest_seeds(tracks, step.rows), DIFFUSION_SAMPLES, FewStep()
                )
                values_dbm = samples_dbm.mean(axis=2)
            rsrp_dbm[step.batch] = condition.forecast.by_beam(engine.site, values_dbm, len(step.rows))
        progress(len(step.batch))

    follow(tracker, engine.track_format, reports, answer)
    return Predictions(estimates, rsrp_dbm)


def adapt(engine: Engine, reports: Reports, progress: Progress = lambda count: None) -> int:
    """Learn into the engine's memory as the service would. Returns how many reports were confident."""
    learner, waiting, confident = Learner(engine.memory), list[Evidence](), 0

    def flush() -> None:
        if waiting:
            learner.learn(Evidence.join(waiting))
            waiting.clear()

    def collect(tracks: Tracks, step: Step) -> None:
        nonlocal confident
        waiting.append(select_evidence(engine.tracker, tracks, step))
        confident += len(waiting[-1])
        if sum(map(len, waiting)) >= REPORTS_PER_UPDATE or len(waiting) >= REPORTS_PER_UPDATE:
            flush()
        progress(len(step.batch))

    follow(engine.tracker, engine.track_format, reports, collect)
    flush()
    return confident
