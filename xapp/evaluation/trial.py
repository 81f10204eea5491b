"""One model on one folder of test drives."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from xapp.data.arrays import Floats, Ints
from xapp.data.connections import Connections
from xapp.data.errors import InputError
from xapp.data.files.report_files import read_cues
from xapp.data.files.site_folder import find_table, read_traffic, require_table
from xapp.data.reports import Cues, Reports
from xapp.data.site import Site
from xapp.engine.beams.forecast import Forecast
from xapp.engine.beams.live_score import Score
from xapp.engine.beams.sampler import FewStep
from xapp.engine.engine import Engine
from xapp.engine.self_check import Checker
from xapp.engine.tracking.estimates import Estimates, follow
from xapp.engine.tracking.extrapolation import extrapolate
from xapp.engine.tracking.smoothing import smooth
from xapp.engine.tracking.tracker import Step
from xapp.engine.tracks import Tracks, newest_seeds
from xapp.evaluation import metrics
from xapp.evaluation.truth import Truth, read_truth

AHEAD_S = 1.0
# The decoder is slow, so it is judged on an even sample of about this many beams.
DIFFUSION_BEAMS, DIFFUSION_SAMPLES = 80_000, 39
INTERVALS = np.array([0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95])


@dataclass(frozen=True)
class Material:
    """`ue` counts connections in all three."""

    reports: Reports
    truth: Truth | None
    cues: Cues


@dataclass
class Trial:
    """Everything that the report shows. Arrays have one row a report; `truth` has one for each of `judged`."""

    reports: Reports
    live: Estimates
    smoothed: Estimates
    figures: dict[str, Any] = field(default_factory=dict)
    judged: Ints = field(default_factory=lambda: np.empty(0, int))
    truth: Truth | None = None
    links: metrics.Links | None = None
    interval_coverage: Floats | None = None  # [INTERVALS]


def read_test_folder(folder: Path, site: Site) -> Material:
    require_table(folder, "reports")
    reports, handovers = read_traffic(folder, site)
    connections = Connections.of(reports, handovers)
    truth, cues = find_table(folder, "truth"), find_table(folder, "cues")
    found, origin = read_cues(cues, reports.ue_ids, site.origin) if cues else (Cues.none(), site.origin)
    if origin != site.origin:
        raise InputError(f"{cues}: is in degrees, but the model's site has no origin")
    return Material(
        connections.reports,
        read_truth(truth, site).of_connections(reports, connections) if truth else None,
        connections.cues(reports, found),
    )


def run_trial(
    engine: Engine, material: Material, progress: Callable[[str, float], None] = lambda stage, done: None
) -> Trial:
    reports, site, tracker, checker = material.reports, engine.site, engine.tracker, Checker()
    with_beams = material.truth is not None and material.truth.rsrp_dbm is not None
    scorer, scores = engine.live_score(), list[Score]()
    every = len(reports) * site.beam_count // DIFFUSION_BEAMS + 1
    ahead, samples_dbm, done = Estimates.blank(len(reports)), dict[int, Floats](), 0
    rsrp_dbm = {
        ahead_s: np.empty((len(reports), site.beam_count), np.float32) for ahead_s in (0.0, AHEAD_S) if with_beams
    }

    def watch(tracks: Tracks, step: Step) -> None:
        nonlocal done
        checker.watch(tracker, tracks, step)
        scores.append(scorer.judge(tracks, step.rows))
        scorer.advise(tracks, step.rows)
        at = {ahead_s: extrapolate(tracker, tracks, step.rows, ahead_s) for ahead_s in (0.0, AHEAD_S)}
        ahead.put(step.batch, at[AHEAD_S])
        for ahead_s, values in rsrp_dbm.items():
            known = engine.forecast(tracks, step.rows, at[ahead_s], ahead_s)
            values[step.batch] = _floored(site, known, known.rsrp_dbm, len(step.rows))
        if with_beams and len(picked := np.flatnonzero(step.batch % every == 0)):
            rows = step.rows[picked]
            condition = engine.condition(tracks, rows, at[0.0].take(picked), 0.0)
            drawn = engine.decoder.sample(condition, newest_seeds(tracks, rows), DIFFUSION_SAMPLES, FewStep())
            drawn = _floored(site, condition.forecast, drawn, len(rows)).swapaxes(1, 2)
            samples_dbm.update(zip(step.batch[picked].tolist(), drawn, strict=True))
        done += len(step.batch)
        progress("Evaluating", 0.85 * done / len(reports))

    live = follow(tracker, engine.track_format, reports, watch)
    trial = Trial(reports, live, smooth(tracker, engine.track_format, reports, live))
    check = checker.result(engine.memory, reports, live, material.cues)
    trial.figures = {"model_version": engine.model.version, "reports": len(reports), "without_truth": asdict(check)}
    if choices := sum(each.choices for each in scores):
        trial.figures["advice"] = {
            "ahead_s": round(scorer.ahead_s, 3),
            "choices": choices,
            "capacity": round(sum(each.advised for each in scores) / choices, 3),
            "capacity_holding": round(sum(each.held for each in scores) / choices, 3),
        }
    if material.truth is not None:
        _judge(trial, site, material.truth, ahead, rsrp_dbm, samples_dbm)
    return trial


def _floored(site: Site, known: Forecast, values_dbm: Floats, ues: int) -> Floats:
    """A beam that is out of reach counts as the floor."""
    return np.nan_to_num(known.by_beam(site, values_dbm, ues), copy=False, nan=site.floor_dbm)


def _judge(
    trial: Trial,
    site: Site,
    truth: Truth,
    ahead: Estimates,
    rsrp_dbm: dict[float, Floats],
    samples_dbm: dict[int, Floats],
) -> None:
    reports, figures = trial.reports, trial.figures
    for name, estimates, ahead_s in (
        ("live", trial.live, 0.0),
        ("smoothed", trial.smoothed, 0.0),
        ("ahead_1s", ahead, AHEAD_S),
    ):
        rows = truth.rows_by_number(reports.ue, reports.time_s + ahead_s)
        judged = np.flatnonzero((rows >= 0) & np.isfinite(estimates.radius95_m))
        if not len(judged):
            if name == "live":
                raise InputError("no report has a true position: the truth needs the reports' UE ids and times")
            continue
        matched, found = truth.take(rows[judged]), estimates.take(judged)
        figures[name] = metrics.position_figures(matched.position_m, found.position_m, found.radius95_m)
        figures[name] |= metrics.kind_figures(matched, found)
        figures[name] |= metrics.neighbourhood_figures(matched.position_m, found.position_m)
        if rsrp_dbm and name != "smoothed":
            figures[name] |= metrics.beam_figures(site, matched, rsrp_dbm[ahead_s][judged])
        if name == "live":
            trial.judged, trial.truth, figures["judged"] = judged, matched, len(judged)

    sampled = np.flatnonzero(np.isin(trial.judged, list(samples_dbm)))
    if trial.truth is not None and "top1" in figures["live"]:
        trial.links = metrics.links_of(site, trial.truth, rsrp_dbm[0.0][trial.judged])
        matched = trial.truth.take(sampled)
        if matched.rsrp_dbm is not None and metrics.audible(site, matched.rsrp_dbm).any():
            drawn_dbm = np.stack([samples_dbm[report] for report in trial.judged[sampled].tolist()])
            trial.interval_coverage = metrics.interval_coverage(site, matched.rsrp_dbm, drawn_dbm, INTERVALS)
            inside = round(float(trial.interval_coverage[INTERVALS == 0.9][0]), 3)
            figures["diffusion"] = metrics.beam_figures(site, matched, drawn_dbm.mean(axis=1)) | {
                "inside_interval90": inside,
                "reports": len(sampled),
            }
