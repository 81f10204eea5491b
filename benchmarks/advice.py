"""Beam and cell advice against holding, and how honest its chances are: python -m benchmarks.advice MODEL TEST_DIR."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import typer
from scipy.special import ndtr

from benchmarks.scoring import EvaluationSet, Rows, print_table
from xapp.data.arrays import Floats, Ints
from xapp.engine.beams.advice import Odds, enough_to_measure
from xapp.engine.beams.decoder import Condition
from xapp.engine.beams.forecast import Forecast
from xapp.engine.beams.history import LEFT_OUT_BELOW_DB
from xapp.engine.beams.sampler import FewStep
from xapp.engine.engine import Engine
from xapp.engine.model import Model
from xapp.engine.tracking.estimates import follow
from xapp.engine.tracking.extrapolation import extrapolate
from xapp.engine.tracking.tracker import Step
from xapp.engine.tracks import Tracks, newest_seeds
from xapp.evaluation.metrics import AUDIBLE_ABOVE_FLOOR_DB, Figures, beam_figures

UNHEARD_BELOW_DB = 10.0
SAMPLES = 64
SCALES = (0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.25, 1.5)  # Of the forecast's spread. The best on the test set itself counts.


def held_dbm(test_set: EvaluationSet) -> Floats:
    """What a gNB knows with no xApp: each beam's latest report. Under `strongest`, what was left out is weaker."""
    site, reports = test_set.site, test_set.reports
    latest = np.full((len(reports), site.beam_count), np.nan, np.float32)
    latest[reports.report_of_entry, reports.beam] = reports.rsrp_dbm
    if strongest := site.reporting == "strongest":
        weakest = np.fmin.reduceat(latest, site.first_beam[:-1], axis=1)[:, site.cell_of_beam]
        latest = np.where(np.isnan(latest), weakest - LEFT_OUT_BELOW_DB, latest)
    when = np.maximum.accumulate(np.where(np.isnan(latest), 0, np.arange(len(reports))[:, None]), axis=0)
    held = np.where(reports.ue[when] == reports.ue[:, None], np.take_along_axis(latest, when, axis=0), np.nan)
    return held - UNHEARD_BELOW_DB * (strongest & np.isnan(latest))


def judged_links(test_set: EvaluationSet, known: Forecast, truth_rows: Ints) -> tuple[Ints, Floats]:
    """The links whose cell is truly audible, and their true RSRP."""
    beams = (test_set.site.first_beam[known.cell, None] + np.arange(known.real.shape[1])) * known.real
    true_dbm = np.where(known.real, test_set.truth.rsrp_dbm[truth_rows[known.ue, None], beams], -np.inf)
    links = np.flatnonzero(true_dbm.max(axis=1) >= test_set.site.floor_dbm + AUDIBLE_ABOVE_FLOOR_DB)
    return links, true_dbm[links]


def chance_figures(chance: Floats, is_best: Floats) -> Figures:
    """Shapes: 2 x [link, beam]."""
    order = np.argsort(-chance, axis=1, kind="stable")
    said, is_best, size = chance.max(axis=1), np.take_along_axis(is_best, order, axis=1), enough_to_measure(chance)
    figures = {
        f"best_at_{100 * level:.0f}": is_best[near, 0].mean()
        for level, within in ((0.6, 0.05), (0.8, 0.05), (0.95, 0.03))
        if (near := np.abs(said - level) <= within).any()
    }
    figures["sweep_holds"] = (is_best & (np.arange(chance.shape[1]) < size[:, None])).any(axis=1).mean()
    figures |= {"sweep_beams": size.mean(), "sweep_saves": 1 - size.mean() / chance.shape[1]}
    return {name: round(float(value), 3) for name, value in figures.items()}


def sample_scores(known: Forecast, samples_dbm: Floats, true_dbm: Floats, floor_dbm: float) -> dict[str, Floats]:
    """For each link: CRPS and Brier score of the samples, and of the Gaussians. Both are fair to a finite sample."""
    counted, count = known.real & (true_dbm > floor_dbm), samples_dbm.shape[2]
    true_dbm, is_best = (
        np.maximum(true_dbm, floor_dbm),
        true_dbm.argmax(axis=1)[:, None] == np.arange(true_dbm.shape[1]),
    )

    def of_link(values: Floats) -> Floats:
        return (values * counted).sum(axis=1) / counted.sum(axis=1)

    # Samples come in mirrored pairs, so only those of different pairs are compared with each other.
    apart_db = np.abs(samples_dbm[..., None] - samples_dbm[..., None, :])
    apart_db = apart_db[..., np.subtract.outer(np.arange(count), np.arange(count)) % (count // 2) != 0].mean(axis=2)
    scores = {"crps": of_link(np.abs(samples_dbm - true_dbm[..., None]).mean(axis=2) - apart_db / 2)}
    share = (samples_dbm == samples_dbm.max(axis=1, keepdims=True)).mean(axis=2)
    scores["brier"] = ((share - is_best) ** 2).sum(axis=1)
    scores["brier_fair"] = scores["brier"] - (share * (1 - share)).sum(axis=1) / (count - 1)
    for scale in SCALES:
        z = (true_dbm - known.rsrp_dbm) / (scale * known.spread_db)
        crps = z * (2 * ndtr(z) - 1) + np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - 1 / np.sqrt(np.pi)
        scores[f"crps {scale}"] = of_link(scale * known.spread_db * crps)
        chance = Odds.of(replace(known, own_spread_db=scale * known.own_spread_db)).best_beam
        scores[f"brier {scale}"] = ((chance - is_best) ** 2).sum(axis=1)
    return scores


def main(model: Path, test_dir: Path, sampled_reports: int = 1000, drives: int = 0) -> Rows:
    """`drives` judges only the first so many."""
    engine = Engine(Model.load(model))
    test_set, site, interval_s = (
        EvaluationSet.read(test_dir, engine.site),
        engine.site,
        engine.model.parameters.interval_s,
    )
    test_set = (
        replace(test_set, reports=test_set.reports.take(np.flatnonzero(test_set.reports.ue < drives)))
        if drives
        else test_set
    )
    horizons_s = [max(round(each / interval_s), each > 0) * interval_s for each in (0, 1, 2, 4)]
    truth_rows = {ahead_s: test_set.rows(ahead_s) for ahead_s in horizons_s}
    rsrp_dbm = {
        ahead_s: np.full((len(test_set.reports), site.beam_count), np.nan, np.float32) for ahead_s in horizons_s
    }
    chances, scores = defaultdict(list), defaultdict(lambda: defaultdict(list))

    def watch(tracks: Tracks, step: Step) -> None:
        for ahead_s, rows_of_truth in truth_rows.items():
            if not (own := rows_of_truth[step.batch] >= 0).any():
                continue
            rows, batch = step.rows[own], step.batch[own]
            condition = engine.condition(tracks, rows, extrapolate(engine.tracker, tracks, rows, ahead_s), ahead_s)
            known = condition.forecast
            rsrp_dbm[ahead_s][batch] = known.by_beam(site, known.rsrp_dbm, len(rows))
            links, true_dbm = judged_links(test_set, known, rows_of_truth[batch])
            chances[ahead_s].append((Odds.of(known).best_beam[links], true_dbm == true_dbm.max(axis=1, keepdims=True)))
            picked = batch[known.ue[links]] % (len(test_set.reports) // max(sampled_reports, 1) + 1) == 0
            if sampled_reports and ahead_s in horizons_s[:2] and picked.any():
                some = known.take(links[picked])
                seeds = newest_seeds(tracks, rows[np.unique(some.ue)])
                samples_dbm = engine.decoder.sample(Condition(some, condition.embedding), seeds, SAMPLES, FewStep())
                for name, values in sample_scores(some, samples_dbm, true_dbm[picked], site.floor_dbm).items():
                    scores[ahead_s][name].append(values)

    follow(engine.tracker, engine.track_format, test_set.reports, watch)
    held, rows = held_dbm(test_set), {}
    for ahead_s, rows_of_truth in truth_rows.items():
        if not chances[ahead_s]:
            continue
        truth, own = test_set.truth.take(rows_of_truth[rows_of_truth >= 0]), rows_of_truth >= 0
        holding = {f"held_{name}": value for name, value in beam_figures(site, truth, held[own]).items()}
        row = rows[f"{ahead_s:.4g} s"] = beam_figures(site, truth, rsrp_dbm[ahead_s][own]) | holding
        row |= chance_figures(*map(np.concatenate, zip(*chances[ahead_s], strict=True)))
        means = {name: round(float(np.concatenate(each).mean()), 4) for name, each in scores[ahead_s].items()}
        row |= means | {
            f"gaussian_{kind}": min(means[f"{kind} {s}"] for s in SCALES) for kind in ("crps", "brier") if means
        }
    print_table(
        rows,
        ("capacity", "held_capacity", "capacity_nlos", "top1", "held_top1", "top1_cell", "held_top1_cell", "rmse_db"),
    )
    print_table(rows, ("best_at_60", "best_at_80", "best_at_95", "sweep_holds", "sweep_beams", "sweep_saves"))
    print_table(rows, ("crps", "gaussian_crps", "brier", "brier_fair", "gaussian_brier"))
    return rows


if __name__ == "__main__":
    typer.run(main)
