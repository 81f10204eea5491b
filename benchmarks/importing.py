"""`beammap import` on a made-up scanner export: python -m benchmarks.importing."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import typer

from benchmarks.cost import cost_of
from benchmarks.scoring import print_table
from xapp.evaluation.metrics import Figures

CHUNK_ROWS, SWEEP_ROWS = 250_000, 16


def write_scan(path: Path, rows: int) -> None:
    """Sweeps of two carriers, five a second, with a stamp for each beam, a fix a second and twelve levels."""
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        for first in range(0, rows, CHUNK_ROWS):
            sweep, place = np.divmod(np.arange(first, min(first + CHUNK_ROWS, rows)), SWEEP_ROWS)
            moment = pa.array(1_774_396_800_000 + 200 * sweep + place + 20 * (place // 8), pa.timestamp("ms"))
            columns = {
                "Date": pc.strftime(moment, "%d.%m.%Y"),
                "Time": pc.strftime(moment, "%H:%M:%S"),
                "Latitude": (48 + 0.01 * np.sin(sweep // 5 / 300)).round(6),
                "Longitude": (11 + 0.01 * np.cos(sweep // 5 / 370)).round(6),
                "EARFCN": 640_000 + 3000 * (place // 8),
                "PCI": sweep // 500 % 50,
                "SSBIdx": place % 8,
            }
            for name in (
                f"{signal}-{kind}" for signal in ("SSS", "PSS", "PBCH", "DM_RS") for kind in ("RSRP", "RSRQ", "SINR")
            ):
                columns[name] = rng.normal(-95, 10, len(sweep)).round(2)
            pyarrow.csv.write_csv(pa.table(columns), file, pyarrow.csv.WriteOptions(include_header=not first))


def main(rows: int = 10_000_000) -> Figures:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "scan.csv")
        write_scan(path, rows)
        figures = {"file_mb": round(path.stat().st_size / 1e6)}
        figures |= cost_of("-m", "xapp", "import", path, "--out", Path(scratch, "site"))
    print_table({f"{rows:,} rows": figures}, list(figures))
    return figures


if __name__ == "__main__":
    typer.run(main)
