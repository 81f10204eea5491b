"""The commands that work on files. Each imports what it needs, so that `--help` is quick."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from xapp.cli import console
from xapp.cli.options import DeviceOption, ModelFolder, ReportsFile
from xapp.data.errors import InputError


def train(
    site_dir: Annotated[
        Path,
        typer.Argument(
            metavar="SITE_DIR", help="A folder with reports, and any cues, ranges, handovers and site.json."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The model folder to write.")],
    preset: Annotated[Literal["compact", "paper"], typer.Option(help="paper has the paper's dimensions.")] = "compact",
    seed: Annotated[int, typer.Option(min=0, max=2**32)] = 0,
    effort: Annotated[float, typer.Option(min=0.001, max=1000, help="Scales how long training takes.")] = 1.0,
    if_no_worse: Annotated[
        bool, typer.Option("--if-no-worse", help="Replace the model in MODEL only if the new one checks out no worse.")
    ] = False,
    device: DeviceOption = "auto",
) -> None:
    """Learn a site's map from reports and rough cues. Run it again to resume after a kill.

    Example: beammap train benchmarks/sites/probe-1/train --out out/model
    """
    try:
        from xapp.networks.presets import PRESETS
        from xapp.training import pipeline, promotion
    except ModuleNotFoundError as error:
        raise InputError(
            f"training needs {error.name}: install beammap with its train extra, pip install '.[train]'"
        ) from error
    from xapp.data.files.model_folder import MANIFEST
    from xapp.data.files.site_folder import read_site_folder
    from xapp.engine.model import Model

    data = read_site_folder(site_dir)
    console.err.print(
        f"{len(data.reports):,} reports of {len(data.reports.ue_ids):,} connections, "
        f"{len(data.cues):,} cues, {(data.reports.aiding.range_cell >= 0).sum():,} ranges"
    )
    current = Model.load(out) if if_no_worse and (out / MANIFEST).exists() else None
    data, held_out = promotion.split(data) if current else (data, data)

    def approve(new: Model) -> bool:
        if current is None:
            return True
        verdict = promotion.compare(current, new, held_out)
        for name, check in (("current", verdict.current), ("new", verdict.new)):
            console.out.print(f"The {name} model, on the reports that were left out:")
            if check:
                console.print_check(vars(check))
            else:
                console.out.print("  It does not know their cells.")
        if verdict.faults:
            console.out.print(f"Kept model {current.version}. The new one is worse in: {', '.join(verdict.faults)}")
        return not verdict.faults

    with console.progress_bar() as show:
        model = pipeline.train(data, out, pipeline.Plan(PRESETS[preset], seed, effort), device, show, approve)
    if model is None:
        return
    console.out.print(f"Wrote model {model.version} to {out}. On connections that were left out:")
    console.print_check(model.training["check"])


def locate(
    model: ModelFolder,
    reports: ReportsFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .parquet, .csv or .geojson file, one row a report.")],
    smoothed: Annotated[bool, typer.Option("--smoothed", help="Use later reports too.")] = False,
    beams: Annotated[bool, typer.Option("--beams", help="Add every beam's expected RSRP.")] = False,
    method: Annotated[Literal["map", "diffusion"], typer.Option(help="diffusion implies --beams.")] = "map",
    ahead: Annotated[float, typer.Option(metavar="S", help="Predict this many seconds on, up to 10.")] = 0.0,
    anchors_only: Annotated[bool, typer.Option("--anchors-only", help="The encoder alone, with no tracker.")] = False,
    device: DeviceOption = "auto",
) -> None:
    """Place every report of a file, as the service would with learning off.

    Example: beammap locate models/san-francisco models/sample/reports.parquet --beams --out out/live.csv
    """
    from xapp.data.connections import Connections
    from xapp.data.files.predictions import check_predictions_path, write_predictions
    from xapp.data.files.site_folder import read_traffic
    from xapp.engine import offline
    from xapp.engine.engine import Engine
    from xapp.engine.model import Model

    question = offline.Question(smoothed, anchors_only, method if beams or method == "diffusion" else None, ahead)
    if out.resolve() == reports.resolve():
        raise InputError(f"{out}: is the reports file; name another for the predictions")
    if out.resolve().parent == reports.resolve() and out.stem.lower() in (
        "reports",
        "cues",
        "ranges",
        "handovers",
        "truth",
    ):
        raise InputError(f"{out}: is a table of the reports' folder; name another file for the predictions")
    engine = Engine(Model.load(model), device)
    check_predictions_path(out, engine.site)
    heard, handovers = read_traffic(reports, engine.site)
    connections = Connections.of(heard, handovers)
    with console.counting_bar("Locating", len(heard)) as add:
        found = offline.locate(engine, connections.reports, question, add).take(connections.place)
    at = found.estimates
    write_predictions(out, engine.site, heard, at.position_m, at.radius95_m, at.indoor, found.rsrp_dbm)
    console.out.print(f"Wrote {len(heard):,} predictions to {out}")


def adapt(
    model: ModelFolder,
    reports: ReportsFile,
    out: Annotated[Path, typer.Option(metavar="MODEL2", help="The model folder to write.")],
    device: DeviceOption = "auto",
) -> None:
    """Run the service's online learning over a file, and write the result as a new model.

    Example: beammap adapt models/san-francisco models/sample/reports.parquet --out out/adapted
    """
    from xapp.data.connections import Connections
    from xapp.data.files.model_folder import check_destination
    from xapp.data.files.site_folder import read_traffic
    from xapp.engine import offline
    from xapp.engine.engine import Engine
    from xapp.engine.model import Model

    check_destination(out)
    engine = Engine(Model.load(model), device)
    heard, memory = Connections.of(*read_traffic(reports, engine.site)).reports, engine.memory
    tiles, changes = len(memory.tiles.ij), memory.drift.changes.copy()
    with console.counting_bar("Learning", len(heard)) as add:
        confident = offline.adapt(engine, heard, add)
    engine.model.adapted().save(out)
    console.out.print(
        f"Learned from {confident:,} confident reports of {len(heard):,}; {len(memory.tiles.ij) - tiles:,} new tiles"
    )
    flagged = [
        f"{cell.id} ({'still relearning' if relearning else 'relearned'})"
        for cell, more, relearning in zip(
            engine.site.cells, memory.drift.changes - changes, memory.drift.relearning, strict=True
        )
        if more
    ]
    console.out.print(f"Cells flagged as changed: {', '.join(flagged) or 'none'}\nWrote {out}")


def add_cells(
    model: ModelFolder,
    cells: Annotated[Path, typer.Argument(metavar="SITE_JSON", help="Its cells that the model lacks are added.")],
    out: Annotated[Path, typer.Option(metavar="MODEL2", help="The model folder to write. It may be MODEL.")],
) -> None:
    """Add new cells to a model, without training. Their maps are learned while it serves.

    Example: beammap add-cells out/model new-cells.json --out out/model
    """
    from xapp.data.files.site_file import read_site_file
    from xapp.engine.model import Model
    from xapp.engine.new_cells import with_cells

    before = Model.load(model)
    after = with_cells(before, read_site_file(cells).cells)
    after.save(out)
    added = ", ".join(cell.id for cell in after.site.cells[len(before.site.cells) :])
    console.out.print(f"Added cells: {added}\nWrote {out}")


def evaluate(
    model: ModelFolder,
    test_dir: Annotated[
        Path, typer.Argument(metavar="TEST_DIR", help="A folder with reports and, if at hand, truth or cues.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets figures.json and report.html.")],
    device: DeviceOption = "auto",
) -> None:
    """Judge a model on other drives, with or without their true positions.

    Example: beammap evaluate models/san-francisco models/sample --out out/report
    """
    from xapp.engine.engine import Engine
    from xapp.engine.model import Model
    from xapp.evaluation.report import write_report
    from xapp.evaluation.trial import read_test_folder, run_trial

    engine = Engine(Model.load(model), device)
    test = read_test_folder(test_dir, engine.site)
    out.mkdir(parents=True, exist_ok=True)
    with console.progress_bar() as show:
        trial = run_trial(engine, test, show)
    write_report(out, engine.model, trial)
    for name in ("live", "smoothed"):
        if figures := trial.figures.get(name):
            console.out.print(
                f"  {name.capitalize():<15}{figures['mean_m']:.2f} m mean error, {figures['p95_m']:.2f} m p95"
            )
    console.print_check(trial.figures["without_truth"])
    if advice := trial.figures.get("advice"):
        console.out.print(
            f"  {'Beam advice':<15}{advice['capacity']:.1%} of the best beam's capacity {advice['ahead_s']:g} s ahead, "
            f"by later reports (holding the last best beam: {advice['capacity_holding']:.1%})"
        )
    console.out.print(f"Wrote {out / 'figures.json'} and {out / 'report.html'}")
