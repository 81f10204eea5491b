"""The `beammap` command."""

import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from xapp.cli import console
from xapp.cli.commands import coverage, offline, online, sources
from xapp.data.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    online.demo,
    sources.import_,
    offline.train,
    offline.locate,
    offline.adapt,
    offline.add_cells,
    offline.evaluate,
    coverage.coverage,
    online.serve,
    online.replay,
    sources.follow,
    sources.doctor,
):
    app.command(command.__name__.rstrip("_").replace("_", "-"))(command)


def _print_version(asked: bool) -> None:
    if asked:
        console.out.print(f"beammap {version('beammap-xapp')}")
        raise typer.Exit


@app.callback()
def _start(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """UE positions and beam maps, learned from the beam reports that phones already send.

    Start with: beammap demo
    """
    console.start_logging()


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Ids may hold letters that the terminal lacks.
    try:
        app(prog_name="beammap")
    except InputError as error:
        sys.exit(f"beammap: {error}")
    except OSError as error:
        sys.exit(f"beammap: {error.filename}: {error.strerror}" if error.filename else f"beammap: {error}")
