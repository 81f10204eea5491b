"""A town and its traffic, as a folder to train on and one to test on."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet
from numpy.random import Generator

from benchmarks.network.town import BEAM_DEG, FLOOR_DBM, MAST_HEIGHT_M, Town, build_town
from benchmarks.network.traffic import CUED_SHARE, traffic
from xapp.data.arrays import Floats, Ints


def beam_columns(cells: Ints, rsrp: Floats) -> dict[str, Floats]:
    """The two strongest cells' beams in the truth's columns; other cells are left empty, and so not scored."""
    columns = {}
    for cell in np.unique(cells):
        values = np.full((len(cells), len(BEAM_DEG)), np.nan, np.float32)
        values[np.nonzero(cells == cell)[0]] = rsrp[cells == cell]
        columns |= {f"rsrp_{cell}_{beam}": values[:, beam] for beam in range(len(BEAM_DEG))}
    return columns


def records(rng: Generator, town: Town) -> tuple[list[dict[str, object]], dict[str, list[int]]]:
    """The cell table as the operator has it, and what is wrong with it."""
    azimuth_deg, masts_m = town.azimuth_deg.copy(), town.masts_m.copy()
    swapped, turned, moved = rng.choice(len(masts_m), 3, replace=False).tolist()
    azimuth_deg[swapped, :2] = azimuth_deg[swapped, 1::-1]
    azimuth_deg[turned, 2] = (azimuth_deg[turned, 2] + 35) % 360
    masts_m[moved] += (150, -100)
    cells = [
        {
            "id": 3 * mast + sector + 1,
            "beams": len(BEAM_DEG),
            "x_m": round(x, 1),
            "y_m": round(y, 1),
            "height_m": MAST_HEIGHT_M,
            "azimuth_deg": azimuth_deg[mast, sector],
            "beam_azimuths_deg": BEAM_DEG.tolist(),
        }
        for mast, (x, y) in enumerate(masts_m.tolist())
        for sector in range(3)
    ]
    return cells, {
        "swapped": [3 * swapped + 1, 3 * swapped + 2],
        "turned": [3 * turned + 3],
        "moved": [3 * moved + n for n in (1, 2, 3)],
    }


def write_site(
    out: Path, side_m: float, connections: int, seed: int, test_connections: int = 600, cued_share: float = CUED_SHARE
) -> None:
    rng = np.random.default_rng(seed)
    town = build_town(rng, side_m)
    cells, faults = records(rng, town)
    for part, prefix, count, start_s in (("train", "a", connections, 0), ("test", "b", test_connections, 4000)):
        (out / part).mkdir(parents=True, exist_ok=True)
        tables = traffic(rng, town, prefix, count, start_s, cued_share=cued_share)
        truth = tables.pop("truth")
        strongest = truth.pop("cells"), truth.pop("rsrp")
        if part == "test":
            tables["truth"] = truth | beam_columns(*strongest)
            del tables["cues"]
        else:
            pyarrow.parquet.write_table(pa.table(truth), out / "train-truth.parquet")
        for name, table in tables.items():
            pyarrow.parquet.write_table(pa.table(table), out / part / f"{name}.parquet", compression="zstd")
        print(f"{part}: {len(cells)} cells, {len(truth['ue']):,} reports of {len(set(truth['ue'])):,} ids")
    site = {"name": out.name, "floor_dbm": FLOOR_DBM, "reporting": "strongest", "origin": {"lat": 45.0, "lon": 9.0}}
    (out / "train/site.json").write_text(json.dumps(site | {"cells": cells}) + "\n")
    (out / "record-faults.json").write_text(json.dumps(faults) + "\n")
    lines = [
        [[round(9 + x / 78_847, 6), round(45 + y / 111_132, 6)] for x, y in town.corners_m[ends]]
        for ends in town.streets
    ]
    features = [
        {"type": "Feature", "properties": {}, "geometry": {"type": "LineString", "coordinates": line}} for line in lines
    ]
    (out / "streets.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}) + "\n")
