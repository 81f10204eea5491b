"""What the tables of findings have in common."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xapp.coverage.survey import Survey
from xapp.coverage.tallies import SQUARE, Tally
from xapp.data.arrays import Bools, Floats, Ints

# Columns by name. A missing number is NaN, and missing text is empty.
Sheet = dict[str, NDArray[Any]]


def centres(survey: Survey, squares: Tally) -> Sheet:
    return {"x_m": (squares["i"] + 0.5) * survey.square_m, "y_m": (squares["j"] + 0.5) * survey.square_m}


def cell_ids(survey: Survey, cell: Ints) -> NDArray[np.object_]:
    """Empty for -1."""
    return np.array([*(each.id for each in survey.site.cells), ""], object)[cell]


def mean(tally: Tally, name: str) -> Floats:
    """For each report. That of a true-or-false column is a share."""
    return np.asarray(tally[name] / tally["count"])


def rows_of(sheet: Sheet, rows: Ints | Bools | slice) -> Sheet:
    return {name: values[rows] for name, values in sheet.items()}


def peaks(squares: Tally, score: Floats) -> Tally:
    """The squares that outscore all eight around them, the highest first. One place is thus listed once."""
    order = np.argsort(-score, kind="stable")
    ranks = Tally.of(SQUARE, {"i": squares["i"], "j": squares["j"], "rank": np.argsort(order)})
    around = [
        ranks.at({"i": squares["i"] + east, "j": squares["j"] + north}, "rank", len(order))
        for east in (-1, 0, 1)
        for north in (-1, 0, 1)
    ]
    return squares.take(order[np.min(around, axis=0)[order] == np.arange(len(order))])
