"""The report as one HTML page that loads nothing."""

from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import jinja2
import pyarrow as pa

from xapp.coverage import levels, tallies
from xapp.coverage.findings.cells import OVERSHOOT_SHARE
from xapp.coverage.findings.collection import LAYERS
from xapp.coverage.output.columns import COLUMNS
from xapp.coverage.survey import Survey
from xapp.training.localization.cell_records import LEAST_DRIVES

LISTED = 10  # Rows of a ranked table. Its CSV file has them all.
FAIR_UES, STRONG_UES = 10, 30


def render_page(survey: Survey, before: Survey | None, tables: Mapping[str, pa.Table], model_version: str) -> str:
    own, leaflet = files(__package__) / "static", files("xstatic.pkg.leaflet") / "data"
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"shown": _shown, "evidence": _evidence}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    drawn = {name: tables[name] for name in (*LAYERS, "cells", "doubtful_records") if name in tables}
    rows = {name: table.to_pylist() for name, table in tables.items() if name not in LAYERS}
    rows["serving_cells"] = sorted((row for row in rows["cells"] if row["reports"]), key=lambda row: -row["reports"])
    data = {
        "square_m": survey.square_m,
        "weak_dbm": survey.weak_dbm,
        "columns": {name: column._asdict() for name, column in COLUMNS.items()},
        "tables": {name: table.select(_titled(table)).to_pydict() for name, table in drawn.items()},
    }
    return environment.from_string((own / "report.html").read_text("utf-8")).render(
        survey=survey,
        before=before,
        totals=_totals(survey),
        totals_before=before and _totals(before),
        model_version=model_version,
        rows=rows,
        compared=len(tables.get("changed_squares", ())),
        columns=COLUMNS,
        listed=LISTED,
        rules={
            "overlap_cells": levels.OVERLAP_CELLS,
            "overlap_db": levels.OVERLAP_DB,
            "hysteresis_db": levels.HYSTERESIS_DB,
            "ping_pong_s": levels.PING_PONG_S,
            "nearer_masts": tallies.NEARER_MASTS,
            "overshoot_share": OVERSHOOT_SHARE,
            "least_drives": LEAST_DRIVES,
            "fair_ues": FAIR_UES,
            "strong_ues": STRONG_UES,
        },
        data=data,
        styles=[(leaflet / "leaflet.css").read_text("utf-8"), (own / "report.css").read_text("utf-8")],
        scripts=[
            (leaflet / "leaflet.js").read_text("utf-8").partition("//# sourceMappingURL")[0],
            *((own / name).read_text("utf-8") for name in ("squares.js", "report.js")),
        ],
    )


def _totals(survey: Survey) -> dict[str, float]:
    """Shares are of the reports that were placed."""
    squares, handovers = survey.tallies.squares, survey.tallies.handover_squares
    placed = int(squares["count"].sum())
    return {
        "placed": placed,
        "shown": squares["count"][squares["ues"] >= survey.min_ues].sum() / placed,
        "handovers": int(handovers["count"].sum()),
        "ping_pong": handovers["ping_pong"].sum() / max(handovers["count"].sum(), 1),
        **{name: squares[name].sum() / placed for name in ("indoor", "weak", "overlap", "radius95_m", "rsrp_dbm")},
    }


def _titled(table: pa.Table) -> list[str]:
    return [name for name in table.column_names if name in COLUMNS]


def _shown(value: Any, name: str) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    _, unit, decimals = COLUMNS[name]
    if unit == "%":
        return f"{value:.{decimals - 2}%}"
    return f"{value:{'+' if name == 'change_db' else ''},.{decimals}f}{'' if unit in ('', '°') else ' '}{unit}"


def _evidence(ues: int | None) -> str:
    return "thin" if (ues or 0) < FAIR_UES else "fair" if (ues or 0) < STRONG_UES else "strong"
