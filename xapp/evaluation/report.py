"""A trial as JSON and as one self-contained HTML page."""

import base64
import io
import json
from importlib.resources import files
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from xapp.data.files.model_folder import write_atomically
from xapp.engine.model import Model
from xapp.evaluation import plots
from xapp.evaluation.trial import Trial


def write_report(folder: Path, model: Model, trial: Trial) -> None:
    write_atomically(folder / "figures.json", json.dumps(trial.figures, indent=2).encode() + b"\n")
    figures = {"tracks": plots.tracks(trial), "maps": plots.beam_maps(model.memory)}
    if trial.truth is not None:
        figures["errors"] = plots.errors(trial, trial.truth.position_m)
    if trial.links is not None:
        figures["capacity"] = plots.capacity(trial.links, trial.interval_coverage)
    template = jinja2.Template(
        (files(__package__) / "report.html").read_text("utf-8"), autoescape=True, trim_blocks=True
    )
    page = template.render(
        site=model.site, figures=trial.figures, plots={name: _inline(figure) for name, figure in figures.items()}
    )
    write_atomically(folder / "report.html", page.encode())


def _inline(figure: Figure) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=110, metadata={"Software": None}, bbox_inches="tight")
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()
