"""Arguments that several commands share."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated, Literal

import typer

SHIPPED_MODEL = "san-francisco"

ModelFolder = Annotated[Path, typer.Argument(metavar="MODEL", help="A model folder, as `beammap train` writes it.")]
ReportsFile = Annotated[
    Path, typer.Argument(metavar="REPORTS", help="Parquet or CSV: time_s, ue, cell, beam, rsrp_dbm.")
]
DeviceOption = Annotated[Literal["auto", "cpu", "cuda"], typer.Option(help="auto takes CUDA where it really loads.")]


def shipped(name: str) -> Path:
    """A folder of `models/`, which a wheel carries inside the package."""
    package = Path(str(files("xapp")))
    return (package if (package / "models").is_dir() else package.parent) / "models" / name
