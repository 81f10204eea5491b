"""What each part is worth in a trained model: python -m benchmarks.ablation MODEL TEST_DIR.

Each row takes one part out when the test reports are located. The model is not trained again without it.
"""

from dataclasses import replace
from pathlib import Path

import typer

from benchmarks.scoring import EvaluationSet, Rows, print_table
from xapp.data.files.site_folder import read_traffic
from xapp.engine.engine import Engine
from xapp.engine.model import Model
from xapp.engine.offline import Question, locate
from xapp.evaluation.truth import read_truth


def main(model: Path, test_dir: Path) -> Rows:
    whole = Model.load(model)
    test_set, parameters = EvaluationSet.read(test_dir, whole.site), whole.parameters
    variants = {
        "Everything": (parameters, test_set, Question()),
        "The encoder alone": (parameters, test_set, Question(anchors_only=True)),
        "Anchors only say where to look": (
            parameters._replace(anchor_trust=0.0, anchor_weight=0.0),
            test_set,
            Question(),
        ),
        "No memory in the tracker": (
            parameters._replace(sharpness=1e-6, road_per_s=0.0, poor_fit=-1.0),
            test_set,
            Question(),
        ),
    }
    if (test_set.reports.aiding.range_cell >= 0).any():
        variants["No ranges"] = (
            parameters,
            replace(test_set, reports=replace(test_set.reports, given_aiding=None)),
            Question(),
        )
    if (test_dir / "handovers.parquet").exists():
        by_id = read_traffic(test_dir, whole.site)[0]
        variants["No handovers"] = (
            parameters,
            EvaluationSet(whole.site, by_id, read_truth(test_dir / "truth.parquet", whole.site)),
            Question(),
        )
    rows = {
        name: own.errors(locate(Engine(replace(whole, parameters=changed)), own.reports, question).estimates.position_m)
        for name, (changed, own, question) in variants.items()
    }
    print_table(rows, ("mean_m", "median_m", "p95_m"))
    return rows


if __name__ == "__main__":
    typer.run(main)
