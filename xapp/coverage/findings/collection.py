"""All the tables of one report, under the names that their files have."""

from xapp.coverage.findings import cells, changes, places, records
from xapp.coverage.findings.sheets import Sheet
from xapp.coverage.survey import Survey

# Their rows are squares. Those of the other tables are points.
LAYERS = ("squares", "footprints", "changed_squares")
COMPARISONS = ("changed_squares", "clear_changes", "changed_cells")


def collect(survey: Survey, before: Survey | None = None) -> dict[str, Sheet]:
    sheets = {
        "squares": places.squares(survey),
        "footprints": cells.footprints(survey),
        "hot_spots": places.hot_spots(survey),
        "weak_outdoors": places.weak_spots(survey, indoor=False),
        "weak_indoors": places.weak_spots(survey, indoor=True),
        "overlaps": places.overlaps(survey),
        "handover_pairs": places.handover_pairs(survey),
        "ping_pongs": places.ping_pongs(survey),
        "cells": cells.cells(survey),
        "overshooting": cells.overshooting(survey),
        "doubtful_records": records.doubtful_records(survey),
    }
    if before:
        squares = changes.changed_squares(survey, before)
        compared = (squares, changes.clear_changes(squares), changes.changed_cells(survey, before))
        sheets |= dict(zip(COMPARISONS, compared, strict=True))
    return sheets
