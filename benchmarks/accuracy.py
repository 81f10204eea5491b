"""A model's figures on a site's test drives: python -m benchmarks.accuracy MODEL TEST_DIR."""

from pathlib import Path

import typer

from benchmarks.scoring import EvaluationSet, Rows, print_table
from xapp.engine.engine import Engine
from xapp.engine.model import Model
from xapp.engine.offline import Question, locate

QUESTIONS = {
    "Live": Question(beams="map"),
    "1 s ahead": Question(beams="map", ahead_s=1),
    "Smoothed": Question(smoothed=True),
    "Encoder alone": Question(anchors_only=True),
    "Encoder alone, smoothed": Question(smoothed=True, anchors_only=True),
    "Diffusion": Question(beams="diffusion"),
}
TABLES = (
    ("mean_m", "median_m", "p95_m", "inside_radius95", "radius_ratio"),
    (
        *(f"{kind}_{figure}" for kind in ("car", "walker", "indoor") for figure in ("mean_m", "inside")),
        "indoor_step_m",
        "indoor_right",
    ),
    ("top1", "loss_db", "capacity", "capacity_los", "capacity_nlos", "rmse_db"),
)


def main(model: Path, test_dir: Path, diffusion: bool = False) -> Rows:
    engine = Engine(Model.load(model))
    test_set = EvaluationSet.read(test_dir, engine.site)
    asked = {name: question for name, question in QUESTIONS.items() if diffusion or question.beams != "diffusion"}
    asked = {name: question for name, question in asked.items() if (test_set.rows(question.ahead_s) >= 0).any()}
    rows = {name: test_set.score(locate(engine, test_set.reports, each), each.ahead_s) for name, each in asked.items()}
    for columns in TABLES:
        if known := {name: figures for name, figures in rows.items() if columns[0] in figures}:
            print_table(known, columns)
    return rows


if __name__ == "__main__":
    typer.run(main)
