"""The benchmark sites, and tables of figures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xapp.data.arrays import Floats, Ints
from xapp.data.reports import Reports
from xapp.data.site import Site
from xapp.engine.offline import Predictions
from xapp.evaluation.metrics import Figures, beam_figures, kind_figures, position_figures
from xapp.evaluation.trial import read_test_folder
from xapp.evaluation.truth import Truth

SITES = Path(__file__).parent / "sites"
SHIPPED = Path(__file__).parents[1] / "models" / "san-francisco"

Rows = dict[str, dict[str, Any]]  # Figures by the name of their row.


@dataclass(frozen=True)
class EvaluationSet:
    """Test reports and their truth."""

    site: Site
    reports: Reports
    truth: Truth

    @classmethod
    def read(cls, folder: Path, site: Site) -> "EvaluationSet":
        material = read_test_folder(folder, site)
        assert material.truth, f"{folder} has no truth"
        return cls(site, material.reports, material.truth)

    def rows(self, ahead_s: float = 0.0) -> Ints:
        """Each report's row in the truth, or -1."""
        return self.truth.rows_by_number(self.reports.ue, self.reports.time_s + ahead_s)

    def score(self, found: Predictions, ahead_s: float = 0.0) -> Figures:
        rows = self.rows(ahead_s)
        truth, estimates = self.truth.take(rows[rows >= 0]), found.estimates.take(np.flatnonzero(rows >= 0))
        figures = position_figures(truth.position_m, estimates.position_m, estimates.radius95_m) | kind_figures(
            truth, estimates
        )
        if found.rsrp_dbm is not None and truth.rsrp_dbm is not None:
            figures |= beam_figures(self.site, truth, found.rsrp_dbm[rows >= 0])
        return figures

    def errors(self, position_m: Floats) -> Figures:
        return position_figures(self.truth.position_m[self.rows()], position_m)


def print_table(rows: Mapping[str, Mapping[str, Any]], columns: Sequence[str]) -> None:
    """Markdown, with an empty cell where a row lacks a figure."""
    print(f"| | {' | '.join(columns)} |\n|---{'|---:' * len(columns)}|")
    for name, figures in rows.items():
        cells = [figures.get(column, "") for column in columns]
        cells = [each if isinstance(each, str) else f"{each:g}" for each in cells]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    print()
