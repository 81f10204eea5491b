"""GeoPackage, GeoTIFF and KML, written by GDAL. This needs the `gis` extra."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyogrio
import rasterio
import shapely
from matplotlib import colormaps
from matplotlib.colors import to_hex
from numpy.typing import NDArray

from xapp.coverage.findings.collection import LAYERS
from xapp.data.arrays import Floats
from xapp.data.geo import Origin

MOST_PIXELS = 16_000_000
KML_FINDINGS = 25  # Of each kind. More pins would hide the ground.
KML_BELOW_DB, KML_ABOVE_DB = 10.0, 30.0  # Its colours span this much around the weak level.
_RING = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) / 2
_OWN_METRES = 'LOCAL_CS["Site",UNIT["metre",1],AXIS["Easting",EAST],AXIS["Northing",NORTH]]'
_NOT_BANDS = ("x_m", "y_m", "lat", "lon")


@dataclass(frozen=True)
class Frame:
    square_m: float
    origin: Origin | None

    @property
    def vector_crs(self) -> str:
        return "EPSG:4326" if self.origin else _OWN_METRES

    @property
    def raster_crs(self) -> str:
        """The site's own projection, in which one square is one pixel."""
        at = self.origin
        return f"+proj=aeqd +lat_0={at.lat} +lon_0={at.lon} +datum=WGS84 +units=m" if at else _OWN_METRES

    def shapes(self, table: pa.Table, squares: bool) -> NDArray[np.object_]:
        """None for a row with no position."""
        at_m, shapes = _positions_m(table), np.full(len(table), None, object)
        known = np.isfinite(at_m[:, 0])
        points = at_m[known, None] + self.square_m * _RING if squares else at_m[known]
        if known.any():
            points = self.origin.to_degrees(points)[..., ::-1].round(7) if self.origin else points
            shapes[known] = (shapely.polygons if squares else shapely.points)(points)
        return shapes


def geopackage(tables: Mapping[str, pa.Table], frame: Frame) -> bytes:
    return _vector_file("GPKG", "coverage.gpkg", tables, frame)


def kml(tables: Mapping[str, pa.Table], frame: Frame, weak_dbm: float) -> bytes:
    """Squares coloured by their RSRP, and a folder of pins for the cells and for each kind of finding."""
    share = (tables["squares"]["rsrp_dbm"].to_numpy() - weak_dbm + KML_BELOW_DB) / (KML_BELOW_DB + KML_ABOVE_DB)
    styles = [f"BRUSH(fc:{to_hex(colour)}a0);PEN(c:#00000000)" for colour in colormaps["viridis"](share.clip(0, 1))]
    layers = {"squares": tables["squares"].append_column("OGR_STYLE", pa.array(styles))}
    for name, table in tables.items():
        placed = table.filter(table["x_m"].is_valid())
        if name not in LAYERS and len(placed):
            placed = placed if name == "cells" else placed[:KML_FINDINGS]
            ranks = [f"{name.replace('_', ' ')} {rank + 1}" for rank in range(len(placed))]
            layers[name] = placed.append_column("Name", placed["cell"] if name == "cells" else pa.array(ranks))
    return _vector_file("LIBKML", "coverage.kml", layers, frame)


def geotiff(tables: Mapping[str, pa.Table], frame: Frame) -> bytes | None:
    """A named band for each number of the squares, NaN where nothing is shown. None if it would be too large."""
    squares = tables["squares"]
    bands = [
        (squares, each.name) for each in squares.schema if each.type != pa.string() and each.name not in _NOT_BANDS
    ]
    bands += [(tables["changed_squares"], "change_db")] if "changed_squares" in tables else []
    low, high = (np.floor(end(_positions_m(squares), axis=0) / frame.square_m).astype(int) for end in (np.min, np.max))
    width, height = (high - low + 1).tolist()
    if width * height > MOST_PIXELS:
        return None
    west_m, north_m = low[0] * frame.square_m, (high[1] + 1) * frame.square_m
    profile: dict[str, Any] = {"width": width, "height": height, "count": len(bands), "dtype": "float32"}
    profile |= {"nodata": np.nan, "compress": "deflate", "interleave": "band", "crs": frame.raster_crs}
    transform = rasterio.Affine(frame.square_m, 0, west_m, 0, -frame.square_m, north_m)
    with rasterio.MemoryFile() as file:
        with file.open(driver="GTiff", transform=transform, **profile) as raster:
            for band, (table, name) in enumerate(bands, 1):
                i, j = np.floor(_positions_m(table) / frame.square_m).astype(int).T
                pixels = np.full((height, width), np.nan, np.float32)
                pixels[high[1] - j, i - low[0]] = table[name].to_numpy()
                raster.write(pixels, band)
                raster.set_band_description(band, name)
        return bytes(file.read())


def _vector_file(driver: str, name: str, tables: Mapping[str, pa.Table], frame: Frame) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, name)
        for layer, table in tables.items():
            shapes = pa.array(shapely.to_wkb(frame.shapes(table, layer in LAYERS)), pa.binary())
            pyogrio.write_arrow(
                table.append_column("geometry", shapes),
                path,
                layer=layer,
                driver=driver,
                geometry_name="geometry",
                geometry_type="Polygon" if layer in LAYERS else "Point",
                crs=frame.vector_crs,
                append=path.exists(),
            )
        return path.read_bytes()


def _positions_m(table: pa.Table) -> Floats:
    return np.column_stack((table["x_m"].to_numpy(), table["y_m"].to_numpy()))
