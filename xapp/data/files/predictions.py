"""The predictions file: one row a report."""

import json
import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from xapp.data.arrays import Floats
from xapp.data.errors import InputError
from xapp.data.files.model_folder import write_atomically
from xapp.data.reports import Reports
from xapp.data.site import Site

_FORMULA = re.compile(r"[=@\t\r]|[+-](?!\d+$)")


def beam_columns(site: Site) -> list[str]:
    return [f"rsrp_{cell}_{beam}" for cell, beam in site.beam_names]


def check_predictions_path(path: Path, site: Site) -> None:
    if path.suffix.lower() not in (".parquet", ".csv", ".geojson") or path.is_dir():
        raise InputError(f"{path}: name a .parquet, .csv or .geojson file for the predictions")
    if path.suffix.lower() == ".geojson" and site.origin is None:
        raise InputError(f"{path}: GeoJSON is in degrees, but the model's site has no origin")


def write_predictions(
    path: Path,
    site: Site,
    reports: Reports,
    position_m: Floats,
    radius95_m: Floats,
    indoor: Floats,
    rsrp_dbm: Floats | None,
) -> None:
    check_predictions_path(path, site)
    as_csv = path.suffix.lower() == ".csv"
    # A spreadsheet would run such an id as a formula.
    ue_ids = ["'" + ue if as_csv and _FORMULA.match(ue) else ue for ue in reports.ue_ids]
    numbers = {"x_m": position_m[:, 0], "y_m": position_m[:, 1], "radius95_m": radius95_m}
    if site.origin:
        numbers["lat"], numbers["lon"] = site.origin.to_degrees(position_m.astype(float)).round(7).T
    if rsrp_dbm is not None:
        numbers |= dict(zip(beam_columns(site), np.ascontiguousarray(rsrp_dbm.T), strict=True))
    numbers["probability_indoor"] = indoor
    columns = {"time_s": reports.time_s, "ue": pa.array(ue_ids, pa.string()).take(reports.ue)}
    table = pa.table(columns | {name: pa.array(values, mask=~np.isfinite(values)) for name, values in numbers.items()})
    content = pa.BufferOutputStream()
    if path.suffix.lower() == ".geojson":
        content.write(_geojson(table))
    elif as_csv:
        pyarrow.csv.write_csv(table, content)
    else:
        pyarrow.parquet.write_table(table, content, use_dictionary=["ue"])
    write_atomically(path, content.getvalue().to_pybytes())


def _geojson(table: pa.Table) -> bytes:
    """One point a line, with the other columns as its properties."""
    features = []
    for row in (row for batch in table.to_batches(10_000) for row in batch.to_pylist()):
        lon_lat = [row.pop("lon"), row.pop("lat")]
        row |= {name: round(value, 2) for name, value in row.items() if name != "time_s" and isinstance(value, float)}
        point = None if None in lon_lat else {"type": "Point", "coordinates": lon_lat}
        features.append(json.dumps({"type": "Feature", "geometry": point, "properties": row}))
    return ('{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n").encode()
