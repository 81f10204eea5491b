"""The CPU time of `locate`, and the two samplers side by side: python -m benchmarks.speed."""

import time
from pathlib import Path

import numpy as np
import typer

from benchmarks.scoring import SHIPPED, SITES, EvaluationSet, Rows, print_table
from xapp.engine.beams.sampler import Ancestral, FewStep, Sampler
from xapp.engine.engine import Engine
from xapp.engine.model import Model
from xapp.engine.offline import DIFFUSION_SAMPLES, Question, locate
from xapp.engine.tracking.estimates import follow
from xapp.engine.tracking.extrapolation import extrapolate
from xapp.engine.tracking.tracker import Step
from xapp.engine.tracks import Tracks, newest_seeds
from xapp.engine.warm_up import warm_up
from xapp.evaluation.metrics import beam_figures


def main(model: Path = SHIPPED, test_dir: Path = SITES / "probe-1" / "test", sampled_reports: int = 200) -> Rows:
    engine = Engine(Model.load(model))
    test_set, costs = EvaluationSet.read(test_dir, engine.site), {}
    warm_up(engine)
    for name, question in (("locate", Question()), ("locate --beams", Question(beams="map"))):
        began_s = time.process_time()
        locate(engine, test_set.reports, question)
        costs[name] = {"cpu_ms_a_report": round(1000 * (time.process_time() - began_s) / len(test_set.reports), 3)}
    print_table(costs, ("cpu_ms_a_report",))

    samplers: dict[str, Sampler] = {"1,000 steps": Ancestral(engine.model.schedule), "Serving": FewStep()}
    spent_s, means, picked = dict.fromkeys(samplers, 0.0), {name: [] for name in samplers}, []

    def sample(tracks: Tracks, step: Step) -> None:
        chosen = step.batch % (len(test_set.reports) // sampled_reports) == 0
        if len(rows := step.rows[chosen]):
            picked.append(step.batch[chosen])
            condition = engine.condition(tracks, rows, extrapolate(engine.tracker, tracks, rows, 0), 0)
            for name, sampler in samplers.items():
                began_s = time.process_time()
                drawn_dbm = engine.decoder.sample(condition, newest_seeds(tracks, rows), DIFFUSION_SAMPLES, sampler)
                means[name].append(condition.forecast.by_beam(engine.site, drawn_dbm.mean(axis=2), len(rows)))
                spent_s[name] += time.process_time() - began_s

    follow(engine.tracker, engine.track_format, test_set.reports, sample)
    truth = test_set.truth.take(test_set.rows()[np.concatenate(picked)])
    rows = {
        name: beam_figures(engine.site, truth, np.concatenate(means[name]))
        | {
            "cpu_ms_a_report": round(1000 * spent_s[name] / len(truth.ue), 2),
            "times_faster": round(max(spent_s.values()) / spent_s[name]),
        }
        for name in samplers
    }
    print_table(rows, ("cpu_ms_a_report", "times_faster", "rmse_db", "capacity"))
    return costs | rows


if __name__ == "__main__":
    typer.run(main)
