"""The commands that bring in what a RAN or a drive test has written, and find out why it does not arrive."""

import math
import signal
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated, Literal

import typer

from xapp.cli import console
from xapp.cli.options import PemOption, TargetOption, TrustOption, open_client
from xapp.data.errors import InputError


def import_(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="Drive-test exports, phone or gNB logs, T traces, GPS tracks, cell tables, timing advance, handovers.",
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="SITE_DIR", help="The site folder to write. Needed unless --dry-run.")
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="FIELD=NAME", help="Say which column holds a field, as in rsrp=Power.")
    ] = None,
    date_order: Annotated[Literal["dmy", "mdy"] | None, typer.Option(help="For dates such as 01/02/2026.")] = None,
    ta_unit: Annotated[
        Literal["lte", "nr15", "nr30", "nr60", "nr120", "m"] | None,
        typer.Option(
            metavar="UNIT",
            help="The unit of timing advance, where a file does not show it: lte (steps), "
            "nr15, nr30, nr60 or nr120 (steps at that subcarrier spacing in kHz), or m (metres, one way).",
        ),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the summary, and write nothing.")] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the tables and site.json in SITE_DIR.")
    ] = False,
) -> None:
    """Make a site folder from the files that you have, and say what was understood and what was dropped.

    Example: beammap import scan.csv cells.csv --out out/site
    """
    from xapp.importing.assembly import assemble
    from xapp.importing.columns.names import parse_mapping
    from xapp.importing.readers.files import Options, read_files
    from xapp.importing.summary import describe_file, describe_site
    from xapp.importing.writing import files_in_the_way, write_site_folder

    if out is None and not dry_run:
        raise typer.BadParameter("name the site folder to write, or pass --dry-run", param_hint="--out")
    options, folder = Options(parse_mapping(column or ()), date_order, ta_unit), out or Path("site")
    for path in [] if dry_run else files_in_the_way(folder):
        if path.is_dir() or path.resolve() in [each.resolve() for each in files]:
            raise InputError(f"{path}: is a recording or an input, and would be lost; choose another --out")
        if not overwrite:
            raise InputError(f"{out}: already holds {path.name}; choose another folder, or pass --overwrite")
    size = sum(part.stat().st_size for path in files for part in (path.iterdir() if path.is_dir() else [path]))
    with console.counting_bar("Reading", max(size, 1)) as add:
        measurements = read_files(files, options, add)
    for finding in measurements.findings:
        console.out.print("\n".join(describe_file(finding)))
    imported = assemble(folder, measurements)
    for note in imported.notes:
        console.out.print(note)
    if not dry_run:
        write_site_folder(folder, imported)
    outcome = "Wrote nothing. An import would give" if dry_run else f"Wrote {out}"
    console.out.print(f"{outcome}: {describe_site(imported, bool(measurements.listed))}")
    if len(imported.rows) and not len(imported.cues):
        console.out.print("With no cues, training needs the cells' positions and beam directions in site.json.")


def follow(
    log: Annotated[
        Path,
        typer.Argument(
            metavar="LOG",
            help="An srsRAN or OCUDU log, written with rrc_level: debug, or the output of OpenAirInterface's T tracer.",
        ),
    ],
    to: TargetOption,
    node: Annotated[
        str | None,
        typer.Option(
            help="Scopes the UE ids and PCIs, and is the id of a T tracer's cell. "
            "Give each gNB its own. Default: the log's name."
        ),
    ] = None,
    arfcn: Annotated[
        int | None, typer.Option(min=0, max=3_279_165, help="The carrier, if PCIs repeat on others.")
    ] = None,
    ta_unit: Annotated[
        Literal["nr15", "nr30", "nr60", "nr120"] | None,
        typer.Option(help="Send the log's timing advance as ranges. The number is the subcarrier spacing in kHz."),
    ] = None,
    from_start: Annotated[
        bool, typer.Option("--from-start/--from-end", help="What to do with reports already in the log.")
    ] = True,
    tls_ca: TrustOption = None,
    tls_cert: PemOption = None,
    tls_key: PemOption = None,
) -> None:
    """Stream a gNB's log to a running service as it grows. Stop it with Ctrl-C. A token goes in BEAMMAP_TOKEN.

    It waits for the log and for the service, and outlasts rotations and restarts of either.

    Example: beammap follow /tmp/gnb.log --to localhost:50051
    """
    from xapp.cli.follow import Follower
    from xapp.importing.readers.timing_advance import log_step_m
    from xapp.ran.logs.report_log import node_of_log
    from xapp.ran.logs.tail import Tail

    console.start_logging(timestamps=True)
    if not log.exists():
        console.err.print(f"Waiting for {log} to appear")
    node = node or node_of_log(log)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        open_client(to, node, 5.0, tls_ca, tls_cert, tls_key) as client,
        closing(Tail(log, from_start)) as tail,
    ):
        follower = Follower(tail, client, node, arfcn, log_step_m(ta_unit))
        with suppress(KeyboardInterrupt):
            follower.run()
        console.out.print(follower.status)


def doctor(
    url: Annotated[str, typer.Option(help="The service's REST address.")] = "http://127.0.0.1:8080",
    log: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Also check a log or trace that beammap follow reads.")
    ] = None,
    to: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Also check this gRPC address, with BEAMMAP_TOKEN.")
    ] = None,
    seconds: Annotated[float, typer.Option(min=0, max=3600, help="How long to watch what arrives.")] = 3.0,
    tls_ca: TrustOption = None,
    tls_cert: PemOption = None,
    tls_key: PemOption = None,
) -> None:
    """Check a running service and its sources, and say where reports stop. It exits with 1 if they do.

    Example: beammap doctor --log /tmp/gnb.log --to localhost:50051
    """
    from xapp.cli.doctor import check_log, check_service, check_stream
    from xapp.cli.metrics_client import ServiceProbe

    if math.isnan(seconds):
        raise typer.BadParameter("is not a number", param_hint="--seconds")
    probe, checks = ServiceProbe(url, tls_ca, tls_cert, tls_key), [check_log(path) for path in log or ()]
    if to:
        with open_client(to, None, 2.0, tls_ca, tls_cert, tls_key) as client:
            checks.append(check_stream(client, to))
    checks += check_service(probe, seconds, log or ())
    for check in checks:
        console.out.print(f"{check.verdict:<8}{check.stage:<12}{check.text}")
    if stopped := [check.stage for check in checks if check.verdict == "stopped"]:
        console.out.print(f"Reports stop at this stage: {stopped[0]}.")
        raise typer.Exit(1)
    console.out.print("Reports get through.")
