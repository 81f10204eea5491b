"""Make the tutorial's two files in `examples`: python -m benchmarks.network.tutorial_sample."""

import gzip
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from benchmarks.network.site import records
from benchmarks.network.town import build_town
from benchmarks.network.traffic import traffic
from xapp.data.arrays import Floats
from xapp.data.geo import Origin

OUT = Path(__file__).parents[2] / "examples"
SIDE_M, CONNECTIONS, SPAN_S, CUED_SHARE = 900.0, 260, 600.0, 0.5
ORIGIN, START_MS, KEYS = Origin(lat=45.0, lon=9.0), 1_774_429_200_000, ["ue", "time_s"]


def degrees(position_m: Floats) -> dict[str, Floats]:
    return dict(zip(("Latitude", "Longitude"), ORIGIN.to_degrees(position_m).round(6).T, strict=True))


def trace(tables: dict[str, pa.Table]) -> pa.Table:
    """One row a beam, as a tracing tool would export it."""
    rows = tables["reports"].join(tables["ranges"], [*KEYS, "cell"]).join(tables["handovers"], KEYS)
    rows = rows.join(tables["cues"], KEYS).sort_by([(name, "ascending") for name in ("time_s", "ue", "cell", "beam")])
    fixes = degrees(np.column_stack((rows["x_m"].fill_null(0), rows["y_m"].fill_null(0))))
    return pa.table(
        {
            "Time": pa.array(START_MS + (1000 * rows["time_s"].to_numpy()).round().astype(int), pa.timestamp("ms")),
            "UE": rows["ue"],
            "Previous UE": rows["previous_ue"],
            "PCI": rows["cell"],
            "SSB Index": rows["beam"],
            "SS-RSRP": rows["rsrp_dbm"],
            "TA (m)": rows["range_m"],
            **{name: pc.if_else(rows["x_m"].is_valid(), values, None) for name, values in fixes.items()},
            "Accuracy": rows["sigma_m"],
        }
    )


def cell_table(cells: pa.Table) -> pa.Table:
    return pa.table(
        {
            "Cell Name": [f"{'ABCDEFGH'[(pci - 1) // 3]}{(pci - 1) % 3 + 1}" for pci in cells["id"].to_pylist()],
            "PCI": cells["id"],
            **degrees(np.column_stack((cells["x_m"], cells["y_m"]))),
            "Height": cells["height_m"],
            "Azimuth": cells["azimuth_deg"],
            "Beam Azimuths": [" ".join(map(str, each)) for each in cells["beam_azimuths_deg"].to_pylist()],
        }
    )


def main() -> None:
    rng = np.random.default_rng(8)
    town = build_town(rng, SIDE_M)
    pyarrow.csv.write_csv(cell_table(pa.Table.from_pylist(records(rng, town)[0])), OUT / "cells.csv")
    tables = traffic(rng, town, "ue", CONNECTIONS, 0.0, SPAN_S, CUED_SHARE)
    with gzip.GzipFile(OUT / "trace.csv.gz", "wb", mtime=0) as file:
        pyarrow.csv.write_csv(trace({name: pa.table(tables[name]) for name in tables.keys() - {"truth"}}), file)


if __name__ == "__main__":
    main()
