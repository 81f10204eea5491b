"""The `coverage` command."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from xapp.cli import console
from xapp.cli.options import DeviceOption, ModelFolder, ReportsFile
from xapp.data.errors import InputError


def coverage(
    model: ModelFolder,
    reports: ReportsFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets report.html, CSV tables and files for a GIS.")],
    before: Annotated[
        Path | None, typer.Option(metavar="REPORTS", exists=True, help="Earlier reports, to show what changed.")
    ] = None,
    square_m: Annotated[
        float | None, typer.Option(min=0.1, max=10_000, help="The side of a square. By default, near the 95% radius.")
    ] = None,
    weak_dbm: Annotated[
        float, typer.Option(min=-156, max=-31, help="A report is weak if its strongest beam is under this.")
    ] = -100.0,
    min_ues: Annotated[int, typer.Option(min=1, help="Leave out what fewer UEs than this have seen.")] = 5,
    device: DeviceOption = "auto",
) -> None:
    """Map traffic, weak spots, best servers and handovers, and list doubtful cell records.

    Example: beammap coverage models/district models/district-sample --out out/coverage
    """
    from xapp.coverage.output.folder import PAGE, write_folder
    from xapp.coverage.survey import Criteria, survey
    from xapp.engine.engine import Engine
    from xapp.engine.model import Model

    criteria = Criteria(weak_dbm, min_ues, square_m)
    if out.resolve() in [path.resolve() for path in (model, reports, before) if path]:
        raise InputError(f"{out}: is one of the inputs; name another folder for the report")
    if (out / "cells.csv").exists() and not (out / "squares.csv").exists():
        raise InputError(f"{out}: holds a cells.csv that the report would replace; name another folder")
    engine = Engine(Model.load(model), device)
    out.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=out).close()  # Better to fail now than after the work.
    with console.progress_bar() as show:
        share, then = 0.49 if before else 0.98, None
        now = survey(engine, reports, criteria, lambda stage, done: show(stage, share * done))
        if before:
            criteria = replace(criteria, square_m=now.square_m)
            then = survey(engine, before, criteria, lambda stage, done: show(f"{stage} (before)", share * (1 + done)))
        show("Writing", 0.98)
        tables = write_folder(out, now, then, engine.model.version)
    doubtful = ", ".join(tables["doubtful_records"]["cell"].to_pylist())
    console.out.print(f"{now.reports:,} reports on {len(tables['squares']):,} squares of {now.square_m:g} m")
    checked = f"{len(now.fits)} of {len(now.site.cells)} cells could be checked by their bearings"
    console.out.print(f"Doubtful cell records: {doubtful or 'none found'} ({checked})")
    console.out.print(f"Wrote {out / PAGE}, with its tables")
