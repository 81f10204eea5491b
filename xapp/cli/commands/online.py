"""The commands that run the service or talk to it."""

import inspect
import logging
import os
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from pydantic import DirectoryPath, FilePath, SecretStr, ValidationError

from xapp.cli import console
from xapp.cli.options import (
    SHIPPED_MODEL,
    TOKEN_VARIABLE,
    PemOption,
    ReportsFile,
    TargetOption,
    TrustOption,
    open_client,
    shipped,
)
from xapp.data.errors import InputError, describe
from xapp.service.settings import Settings

log = logging.getLogger(__name__)


def demo(
    seconds: Annotated[int | None, typer.Option(min=1, help="Replay for this long, then stop.")] = None,
    site: Annotated[
        Literal["san-francisco", "district"], typer.Option(help="district is an operator's network, with indoor UEs.")
    ] = "san-francisco",
) -> None:
    """Run a shipped model and its sample through the real service, and score the answers.

    Example: beammap demo --seconds 20
    """
    from xapp.cli.demo import run_demo

    run_demo(site, seconds)


def serve(**flags: Any) -> None:
    """Take reports over gRPC and REST, and answer with positions and beams.

    Every option is also a variable: --http-port is BEAMMAP_HTTP_PORT. Secrets are variables only:
    BEAMMAP_INGEST_TOKEN, BEAMMAP_READ_TOKEN, BEAMMAP_ADMIN_TOKEN and BEAMMAP_REDIS_PASSWORD.

    Example: beammap serve --model out/model --redis redis://localhost:6379
    """
    console.start_logging(timestamps=True)
    try:
        settings = Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        raise InputError(describe(error)) from error
    known = {TOKEN_VARIABLE, *(f"BEAMMAP_{name.upper()}" for name in Settings.model_fields)}
    # Not an error, because Kubernetes makes up such names for a Service called beammap.
    if unknown := sorted(name for name in os.environ if name.startswith("BEAMMAP_") and name not in known):
        log.warning("These variables are no settings and have no effect: %s", ", ".join(unknown))
    log.info("Settings: %s", settings.model_dump_json(exclude={"redis"}, exclude_none=True))
    from xapp.service.runner import run

    run(settings, shipped(SHIPPED_MODEL))


def _flags_of_settings() -> inspect.Signature:
    """One flag for each setting that is no secret. None means not given, so that variables and defaults apply."""
    parameters = []
    for name, field in Settings.model_fields.items():
        if field.annotation != SecretStr | None:
            kind: Any = Path if field.annotation in (FilePath | None, DirectoryPath | None) else field.annotation
            default = f" Default: {field.default}." if isinstance(field.default, str | int | float) else ""
            annotation = Annotated[kind | None, typer.Option(help=f"{field.description}{default}", show_default=False)]
            parameters.append(
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            )
    return inspect.Signature(parameters)


serve.__signature__ = _flags_of_settings()  # type: ignore[attr-defined]
serve.__annotations__ = {name: flag.annotation for name, flag in inspect.signature(serve).parameters.items()}


def replay(
    reports: ReportsFile,
    to: TargetOption,
    speed: Annotated[float, typer.Option(metavar="X", help="Times real time; 0 is as fast as it is accepted.")] = 1.0,
    patience_s: Annotated[float, typer.Option(min=0.1, help="How long to keep resending before giving up.")] = 30.0,
    tls_ca: TrustOption = None,
    tls_cert: PemOption = None,
    tls_key: PemOption = None,
) -> None:
    """Send a reports file to a running service. A token goes in BEAMMAP_TOKEN.

    Example: beammap replay models/sample/reports.parquet --to localhost:50051 --speed 10
    """
    from xapp.cli.replay import Replay
    from xapp.client import SendError

    if not speed >= 0:
        raise InputError(f"--speed is {speed:g}; it must be 0 or more")
    sending = Replay.read(reports)
    with (
        open_client(to, None, patience_s, tls_ca, tls_cert, tls_key) as client,
        console.counting_bar("Replaying", len(sending)) as add,
    ):
        try:
            for sent in sending.run(client, speed):
                add(len(sent))
        except SendError as error:
            raise InputError(f"{error} (after {sending.tally})") from error
    console.out.print(str(sending.tally))
    if not sending.tally.accepted and not sending.tally.refused.keys() <= {"duplicate", "late"}:
        raise InputError("no report was accepted; is the service's model for this site?")
