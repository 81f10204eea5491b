"""Findings about cells: their footprints, and those that serve far beyond their neighbours."""

import numpy as np

from xapp.coverage.findings.sheets import Sheet, cell_ids, centres, mean, rows_of
from xapp.coverage.survey import Survey
from xapp.data.arrays import Floats
from xapp.engine.encoder.geometry import Masts

OVERSHOOT_SHARE = 0.05  # Of a cell's reports. Nearly every cell serves a few far away, along some street.


def footprints(survey: Survey) -> Sheet:
    """One row for each cell and each square where it was heard."""
    heard = survey.tallies.heard
    heard = heard.take(heard["ues"] >= survey.min_ues)
    heard = heard.take(np.argsort(heard["cell"], kind="stable"))
    return centres(survey, heard) | {
        "cell": cell_ids(survey, heard["cell"]),
        "rsrp_dbm": mean(heard, "rsrp_dbm"),
        "best_server_share": heard["best"] / survey.tallies.squares.at(heard, "count"),
        "reports": heard["count"],
        "ues": heard["ues"],
    }


def cells(survey: Survey) -> Sheet:
    """Every cell of the site, at its recorded position. Its figures are of the reports that it served."""
    site, served, every = survey.site, survey.tallies.cells, {"cell": np.arange(len(survey.site.cells))}
    served, recorded_m = served.take(served["ues"] >= survey.min_ues), Masts.of(site).position_m
    reports = served.at(every, "count", np.nan)
    return {
        "x_m": recorded_m[:, 0],
        "y_m": recorded_m[:, 1],
        "cell": cell_ids(survey, every["cell"]),
        "azimuth_deg": np.array([cell.azimuth_deg for cell in site.cells], float),
        "reports": reports,
        "traffic_share": reports / survey.reports,
        "indoor_share": served.at(every, "indoor") / reports,
        "rsrp_dbm": served.at(every, "rsrp_dbm") / reports,
        "weak_share": served.at(every, "weak") / reports,
        "reach_m": np.where(reports > 0, _reach_m(survey), np.nan),
        "beyond_share": np.where(np.isfinite(recorded_m[:, 0]), served.at(every, "beyond") / reports, np.nan),
        "ues": served.at(every, "ues", np.nan),
    }


def overshooting(survey: Survey) -> Sheet:
    sheet, every = cells(survey), {"cell": np.arange(len(survey.site.cells))}
    far, ues = (survey.tallies.cells.at(every, name) for name in ("beyond", "beyond_ues"))
    listed = np.flatnonzero((sheet["beyond_share"] >= OVERSHOOT_SHARE) & (ues >= survey.min_ues))
    columns = {name: sheet[name] for name in ("x_m", "y_m", "cell")}
    columns |= {"beyond_reports": far, "beyond_share": sheet["beyond_share"], "reach_m": sheet["reach_m"], "ues": ues}
    return rows_of(columns, listed[np.argsort(-far[listed], kind="stable")])


def _reach_m(survey: Survey) -> Floats:
    """The distance from each cell's mast within which it serves nine reports in ten."""
    served = survey.tallies.heard.take(survey.tallies.heard["best"] > 0)
    cell, weight, reach_m = served["cell"], served["best"], np.full(len(survey.site.cells), np.nan)
    distance_m = np.hypot(*(np.column_stack(list(centres(survey, served).values())) - survey.masts_m[cell]).T)
    for index in np.unique(cell[np.isfinite(distance_m)]).tolist():
        reach_m[index] = np.quantile(
            distance_m[cell == index], 0.9, weights=weight[cell == index], method="inverted_cdf"
        )
    return reach_m
