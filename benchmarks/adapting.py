"""Online learning on `field`: python -m benchmarks.adapting MODEL, with a model trained on that site."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import typer

from benchmarks.scoring import SITES, EvaluationSet, Rows, print_table
from xapp.data.files.report_files import read_reports
from xapp.engine.engine import Engine
from xapp.engine.model import Model
from xapp.engine.offline import Question, adapt, locate

FIELD = SITES / "field"


def main(model: Path, repeats: int = 1) -> Rows:
    engine, rows = Engine(Model.load(model)), {}
    usual, changed = (EvaluationSet.read(FIELD / name, engine.site) for name in ("test", "changed"))

    def judge(name: str, test_set: EvaluationSet) -> None:
        flagged = [engine.site.cells[cell].id for cell in np.flatnonzero(engine.memory.drift.changes)]
        rows[name] = test_set.score(locate(engine, test_set.reports, Question(beams="map")))
        rows[name]["flagged"] = ", ".join(flagged) or "None"

    judge("Unchanged network", usual)
    judge("Changed, before adapting", changed)
    adapt(engine, read_reports(FIELD / "changed" / "adapt.parquet", engine.site))
    judge("Changed, after adapting", changed)

    engine = Engine(Model.load(model))
    own = read_reports(FIELD / "train" / "reports.parquet", engine.site)
    for repeat in range(1, repeats + 1):
        adapt(engine, replace(own, ue_ids=[f"{ue}-{repeat}" for ue in own.ue_ids]))
        judge(f"Unchanged, after pass {repeat} over its training reports", usual)
    print_table(rows, ("mean_m", "p95_m", "inside_radius95", "capacity", "rmse_db", "flagged"))
    return rows


if __name__ == "__main__":
    typer.run(main)
