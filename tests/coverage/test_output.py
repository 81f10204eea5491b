"""The exports are read back without GDAL or Arrow, which wrote them."""

import csv
import sqlite3
import struct
import sys
from contextlib import closing
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from playwright.sync_api import expect, sync_playwright
from pyproj import Geod
from typer.testing import CliRunner

from tests.tools import watched_page
from xapp.cli.main import app
from xapp.coverage.output.folder import write_folder
from xapp.data.errors import InputError

KML = {"": "http://www.opengis.net/kml/2.2"}
COLOURS = """(canvas) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const counts = new Map();
  for (const pixel of new Uint32Array(data.buffer)) counts.set(pixel, (counts.get(pixel) ?? 0) + 1);
  return [...counts.values()].filter((count) => count > 100).length;
}"""


def read_csv(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def metres(lon_lat):
    """East and north of the district's origin, by the geodesic from there."""
    lon, lat = np.array(lon_lat, float).reshape(-1, 2).T
    azimuth_deg, _, distance_m = Geod(ellps="WGS84").inv(np.full(len(lon), 9.0), np.full(len(lon), 45.0), lon, lat)
    return distance_m[:, None] * np.column_stack((np.sin(np.radians(azimuth_deg)), np.cos(np.radians(azimuth_deg))))


def corners(row):
    return np.array([[-50, -50], [50, -50], [50, 50], [-50, 50], [-50, -50]]) + np.array(
        [row["x_m"], row["y_m"]], float
    )


def query(path, statement):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(statement).fetchall()


def ring(blob):
    """A GeoPackage polygon of five points ends in their ten coordinates."""
    assert blob[:2] == b"GP"
    assert struct.unpack("<BIII", blob[-93:-80]) == (1, 3, 1, 5)
    return np.reshape(struct.unpack("<10d", blob[-80:]), (5, 2))


def test_csv_has_degrees_and_no_formula(district):
    cells = read_csv(district.out / "cells.csv")
    assert {"'=1+1", district.names["11"], "1"} <= {row["cell"] for row in cells}
    at_m = np.array([(row["x_m"], row["y_m"]) for row in cells], float)
    assert metres([(row["lon"], row["lat"]) for row in cells]) == pytest.approx(at_m, abs=0.05)
    values = [value for path in district.out.glob("*.csv") for row in read_csv(path) for value in row.values()]
    assert not [value for value in values if value.startswith("=")]


def test_the_geopackage_has_every_table_on_the_ground(district):
    path, squares = district.out / "coverage.gpkg", read_csv(district.out / "squares.csv")
    assert query(path, "pragma application_id") == [(0x47504B47,)]
    assert dict(query(path, "select table_name, srs_id from gpkg_contents")) == dict.fromkeys(district.tables, 4326)
    for (blob, reports), row in zip(query(path, "select geom, reports from squares"), squares, strict=True):
        assert metres(ring(blob)) == pytest.approx(corners(row), abs=0.05)
        assert reports == int(row["reports"])
    assert query(path, "select cell from cells") == [(cell.id,) for cell in district.engine.site.cells]


def test_the_geotiff_has_a_pixel_for_each_square(district):
    with tifffile.TiffFile(district.out / "coverage.tif") as file:
        pixels, keys, about = file.asarray(), file.geotiff_metadata, file.pages[0].tags["GDAL_METADATA"].value
    bands = {item.text: int(item.get("sample")) for item in ElementTree.fromstring(about)}
    assert (keys["ProjCoordTransGeoKey"].name, keys["ProjCenterLatGeoKey"], keys["ProjCenterLongGeoKey"]) == (
        "AzimuthalEquidistant",
        45,
        9,
    )
    assert keys["ModelPixelScale"][:2] == [100, 100]
    (west_m, north_m), squares = keys["ModelTiepoint"][3:5], read_csv(district.out / "squares.csv")
    for row in squares:
        values = pixels[:, int((north_m - float(row["y_m"])) // 100), int((float(row["x_m"]) - west_m) // 100)]
        assert values[list(bands.values())] == pytest.approx([float(row[name] or "nan") for name in bands], nan_ok=True)
    assert np.isfinite(pixels[bands["rsrp_dbm"]]).sum() == len(squares) < pixels[0].size


def test_the_kml_has_coloured_squares_and_named_pins(district):
    root, squares = ElementTree.parse(district.out / "coverage.kml"), read_csv(district.out / "squares.csv")
    layers = {
        each.findtext("name", "", KML): each.findall("Placemark", KML) for each in root.iterfind(".//*[Placemark]", KML)
    }
    for mark, row in zip(layers["squares"], squares, strict=True):
        points = [point.split(",")[:2] for point in mark.findtext(".//coordinates", "", KML).split()]
        assert metres(points) == pytest.approx(corners(row), abs=0.05)
    assert len({mark.findtext(".//PolyStyle/color", "", KML) for mark in layers["squares"]}) > 10
    assert [mark.findtext("name", "", KML) for mark in layers["cells"]] == [
        cell.id for cell in district.engine.site.cells
    ]
    assert layers["hot_spots"][0].findtext("name", "", KML) == "hot spots 1"


def test_a_site_with_no_origin_or_masts_stays_in_metres(district, tmp_path, caplog):
    site = district.engine.site
    cells = tuple(cell.model_copy(update={"x_m": None, "y_m": None}) for cell in site.cells)
    bare = replace(district.survey, site=site.model_copy(update={"origin": None, "cells": cells}), fits=[])
    (tmp_path / "coverage.kml").write_text("From an earlier run")
    write_folder(tmp_path, replace(bare, masts_m=bare.masts_m * np.nan), None, "")
    assert "no KML" in caplog.text
    assert not (tmp_path / "coverage.kml").exists()
    first = query(tmp_path / "coverage.gpkg", "select geom from squares")[0][0]
    assert ring(first) == pytest.approx(corners(read_csv(tmp_path / "squares.csv")[0]))
    assert "gives no cell a position" in (tmp_path / "report.html").read_text()


def test_without_the_extra_the_page_and_tables_are_still_written(district, tmp_path, monkeypatch, caplog):
    monkeypatch.delitem(sys.modules, "xapp.coverage.output.gis")
    monkeypatch.delattr("xapp.coverage.output.gis")
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    write_folder(tmp_path, district.survey, None, "")
    assert {path.suffix for path in tmp_path.iterdir()} == {".html", ".csv"}
    assert "pip install '.[gis]'" in caplog.text


def coverage(district, *arguments):
    return CliRunner().invoke(app, ["coverage", str(district.model), *map(str, arguments)])


@pytest.fixture
def few_reports(district, tmp_path):
    rows = [f"{time_s},{ue},1,3,-80\n" for time_s in range(3) for ue in "ab"]
    (tmp_path / "few.csv").write_text("time_s,ue,cell,beam,rsrp_dbm\n" + "".join(rows))
    return tmp_path / "few.csv"


def test_the_command_says_why_it_shows_nothing(district, few_reports, tmp_path):
    refusal = coverage(district, few_reports, "--out", tmp_path / "out").exception
    assert isinstance(refusal, InputError)
    assert "--min-ues 1" in str(refusal)
    (tmp_path / "cells.csv").write_text("The operator's own")
    assert "would replace" in str(coverage(district, few_reports, "--out", tmp_path).exception)
    assert "is one of the inputs" in str(coverage(district, district.sample, "--out", district.sample).exception)
    assert (
        coverage(district, few_reports, "--out", tmp_path / "out", "--min-ues", 1, "--before", few_reports).exit_code
        == 0
    )
    assert sum(int(row["reports"]) for row in read_csv(tmp_path / "out/squares.csv")) == 6
    assert {row["change_db"] for row in read_csv(tmp_path / "out/changed_squares.csv")} == {"0"}


def test_the_page_draws_every_layer_and_keeps_names_as_text(district, tmp_path):
    write_folder(tmp_path, district.survey, district.survey, "")
    with sync_playwright() as playwright:
        page, errors, requested = watched_page(playwright)
        page.goto((tmp_path / "report.html").as_uri())
        drawn = {}
        for figure in page.locator("figure").all():
            for button, name in zip(
                figure.locator("button").all(), figure.get_attribute("data-layers").split(), strict=True
            ):
                button.dispatch_event("click")
                drawn[name] = figure.locator("canvas").evaluate(COLOURS)
        assert len(drawn) == 18
        assert min(drawn[name] for name in drawn.keys() - {"clear", "records"}) > drawn["clear"]

        page.locator("#hot_spots tbody tr").first.click()
        expect(page.locator("#traffic .leaflet-tooltip")).to_contain_text(
            f"Reports: {district.tables['hot_spots']['reports'][0]}"
        )
        page.locator("#serving_cells tr", has_text=district.names["11"]).click()
        expect(page.locator("#servers figcaption")).to_contain_text(district.names["11"])
        expect(page.locator("#doubtful_records tbody tr")).to_have_count(len(district.tables["doubtful_records"]))
        assert (page.title(), page.locator("img").count()) == ("Coverage of district", 0)
    assert errors == []
    assert [url for url in requested if not url.startswith("data:")] == [(tmp_path / "report.html").as_uri()]
