"""One cell and one beam for each of many UEs: the advice that a controller takes at the rate of the reports."""

from collections.abc import Sequence
from typing import Any

from xapp.data.arrays import Ints
from xapp.engine.beams.advice import Choices
from xapp.engine.engine import Engine
from xapp.engine.tracks import Tracks, newest_slots

Advice = dict[str, Any]  # With the fields of `answers.Advice`. Making those would take as long as the advice does.


def brief_advice(engine: Engine, tracks: Tracks, rows: Ints, ues: Sequence[str], ahead_s: float) -> list[Advice]:
    if not len(rows):
        return []
    site, (at, known) = engine.site, engine.look_ahead(tracks, rows, ahead_s)
    chosen = Choices.of(known)
    numbers = {
        "x_m": at.motion[:, 0],
        "y_m": at.motion[:, 1],
        "radius95_m": at.radius95_m,
        "probability_indoor": at.indoor,
        "rsrp_dbm": chosen.rsrp_dbm,
        "probability_best": chosen.best_beam,
        "probability_best_cell": chosen.best_cell,
    }
    columns = {
        "ue": ues,
        "time_s": tracks.time_s[rows, newest_slots(tracks, rows)].tolist(),
        "cell": [site.cells[cell].id for cell in chosen.cell.tolist()],
        "beam": chosen.beam.tolist(),
    } | {name: values.astype(float).round(3).tolist() for name, values in numbers.items()}
    if site.origin:
        columns["lat"], columns["lon"] = site.origin.to_degrees(at.position_m.astype(float)).round(7).T.tolist()
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
