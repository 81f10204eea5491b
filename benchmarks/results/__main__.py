"""Measure every table of the manual, and write it into its page: python -m benchmarks.results out/results."""

from pathlib import Path
from typing import Annotated

import typer

from benchmarks.results import advice, coverage, positions, service
from benchmarks.results.pages import put
from benchmarks.results.workspace import LackingError, Workspace

TABLES = positions.TABLES | advice.TABLES | coverage.TABLES | service.TABLES


def main(
    folder: Annotated[Path, typer.Argument(help="Keeps what was measured. Take a new one after the code has changed.")],
    tables: Annotated[list[str] | None, typer.Argument(help=f"By default all: {', '.join(TABLES)}")] = None,
    measured: Annotated[Path | None, typer.Option(help="A folder with the measured sites.")] = None,
    checkout: Annotated[Path | None, typer.Option(help="A checkout of the first release.")] = None,
) -> None:
    if unknown := set(tables or ()) - set(TABLES):
        raise typer.BadParameter(f"there is no table {', '.join(sorted(unknown))}")
    workspace = Workspace(folder.resolve(), measured, checkout and checkout.resolve())
    for name in tables or TABLES:
        try:
            put(name, text := TABLES[name](workspace))
            print(f"{name}\n{text}\n", flush=True)
        except LackingError as error:
            print(f"The table {name} stays as it is. It needs {error}", flush=True)


if __name__ == "__main__":
    typer.run(main)
