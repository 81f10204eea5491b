"""The folder that `beammap coverage` writes."""

import logging
import re
from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from xapp.coverage.findings.collection import COMPARISONS, collect
from xapp.coverage.output.columns import as_table
from xapp.coverage.output.page import render_page
from xapp.coverage.survey import Survey
from xapp.data.files.model_folder import write_atomically

log = logging.getLogger(__name__)

PAGE = "report.html"
GEOPACKAGE, GEOTIFF, KML = "coverage.gpkg", "coverage.tif", "coverage.kml"
_FORMULA = re.compile(r"[=@\t\r]|[+-](?!\d+$)")


def write_folder(out: Path, survey: Survey, before: Survey | None, model_version: str) -> Mapping[str, pa.Table]:
    """Returns the tables. What an earlier run wrote is removed, since it may have shown what this one withholds."""
    tables = {name: as_table(sheet, survey.site.origin) for name, sheet in collect(survey, before).items()}
    for stale in (GEOPACKAGE, GEOTIFF, KML, *(f"{name}.csv" for name in COMPARISONS)):
        (out / stale).unlink(missing_ok=True)
    write_atomically(out / PAGE, render_page(survey, before, tables, model_version).encode())
    for name, table in tables.items():
        write_atomically(out / f"{name}.csv", _csv(table))
    try:
        from xapp.coverage.output import gis
    except ModuleNotFoundError as error:
        log.warning("No GeoPackage, GeoTIFF or KML: they need %s, from pip install '.[gis]'", error.name)
        return tables
    frame = gis.Frame(survey.square_m, survey.site.origin)
    write_atomically(out / GEOPACKAGE, gis.geopackage(tables, frame))
    if raster := gis.geotiff(tables, frame):
        write_atomically(out / GEOTIFF, raster)
    else:
        log.warning("No GeoTIFF: it would have over %s pixels. Give a larger --square-m", f"{gis.MOST_PIXELS:,}")
    if survey.site.origin:
        write_atomically(out / KML, gis.kml(tables, frame, survey.weak_dbm))
    else:
        log.warning("The site has no origin, so there is no KML, and the other files are in its own metres")
    return tables


def _csv(table: pa.Table) -> bytes:
    """A spreadsheet would run some cell ids as formulas, so those get an apostrophe."""
    columns = [
        pa.array(["'" + text if _FORMULA.match(text) else text for text in column.to_pylist()], pa.string())
        if column.type == pa.string()
        else column
        for column in table.columns
    ]
    content = pa.BufferOutputStream()
    pyarrow.csv.write_csv(pa.table(columns, table.column_names), content)
    return bytes(content.getvalue().to_pybytes())
