"""Arguments that several commands share."""

import os
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from xapp.data.errors import InputError

if TYPE_CHECKING:
    from xapp.client import Client

SHIPPED_MODEL = "san-francisco"
TOKEN_VARIABLE = "BEAMMAP_TOKEN"

ModelFolder = Annotated[Path, typer.Argument(metavar="MODEL", help="A model folder, as `beammap train` writes it.")]
ReportsFile = Annotated[
    Path,
    typer.Argument(
        metavar="REPORTS",
        help="Parquet or CSV: time_s, ue, cell, beam, rsrp_dbm. Or a folder with that, and any ranges and handovers.",
    ),
]
DeviceOption = Annotated[Literal["auto", "cpu", "cuda"], typer.Option(help="auto takes CUDA where it really loads.")]
TargetOption = Annotated[
    str, typer.Option(metavar="HOST:PORT", help="The service's gRPC address; several with commas between.")
]
TrustOption = Annotated[
    Path | None, typer.Option(exists=True, dir_okay=False, help="Use TLS, and trust this authority.")
]
PemOption = Annotated[Path | None, typer.Option(exists=True, dir_okay=False, help="A PEM file, for mutual TLS.")]


def open_client(
    target: str, node: str | None, patience_s: float, tls_ca: Path | None, tls_cert: Path | None, tls_key: Path | None
) -> "Client":
    import grpc

    from xapp.client import Client

    if (tls_cert is None) != (tls_key is None):
        raise InputError("mutual TLS needs both --tls-cert and --tls-key")
    pems = [path.read_bytes() if path else None for path in (tls_ca, tls_key, tls_cert)]
    credentials = grpc.ssl_channel_credentials(*pems) if any(pems) else None
    return Client(
        target, node=node, token=os.environ.get(TOKEN_VARIABLE), credentials=credentials, patience_s=patience_s
    )


def shipped(name: str) -> Path:
    """A folder of `models/`, which a wheel carries inside the package."""
    package = Path(str(files("xapp")))
    return (package if (package / "models").is_dir() else package.parent) / "models" / name
