"""The tables of position errors."""

from functools import partial
from typing import Any

from benchmarks import ablation, accuracy, adapting
from benchmarks.baselines import forest
from benchmarks.baselines.comparison import METHODS, Comparison
from benchmarks.results.pages import listing, table
from benchmarks.results.workspace import Workspace
from benchmarks.scoring import SHIPPED, Rows
from xapp.engine.engine import Engine
from xapp.engine.model import Model

ERRORS = {"Mean": "{mean_m} m", "Median": "{median_m} m", "p95": "{p95_m} m"}
CIRCLE = {"Inside": "{inside_radius95:.3f}", "Ratio": "{radius_ratio:.2f}"}
PLAIN = {"Forest": "{Forest} m", "Strongest cell": "{Strongest cell} m"}
TRAINING = {"Training": "{cpu_minutes:.1f} min, {peak_gb:.1f} GB"}
OPERATOR = {
    "district": "`district`",
    "district-no-ranges": "`district` with no ranges or handovers",
    "district-no-cues": "`district` with no cues",
    "metro": "`metro`",
}
MEASURED = ("shanghai", "campus", "mall", "rome", "deepsense", "indoor")
HEADLINE = {
    "district": "A generated operator's network: 36 cells, half the UEs indoors",
    "field": "Simulated San Francisco: 5 cells",
    "shanghai": "Measured LTE in Shanghai: 373 cells",
    "rome": "Measured 5G in Rome: 50 cells",
    "campus": "Measured GSM on a campus: 114 cells with no geometry",
}


def answers(work: Workspace, site: str) -> Rows:
    return work.figures(f"accuracy {site}", partial(accuracy.main, work.model(site), work.site(site) / "test"))


def summary(work: Workspace, site: str) -> dict[str, Any]:
    """The live figures, the cost of training, and the plain methods' mean errors."""
    # A forest over all of a city's beams takes longer than beammap does.
    plain = work.figures(f"plain {site}", partial(forest.main, work.site(site), with_forest=site != "metro"))
    size = {"model_mb": sum(each.stat().st_size for each in work.model(site).iterdir()) / 1e6}
    return answers(work, site)["Live"] | work.training(site) | size | {name: plain[name]["mean_m"] for name in plain}


def headline(work: Workspace) -> str:
    rows = {name: summary(work, site) for site, name in HEADLINE.items()}
    return table("Site", rows, {"beammap": "{mean_m} m", "Inside its 95% circle": "{inside_radius95:.0%}"} | PLAIN)


def operator(work: Workspace) -> str:
    rows = {name: summary(work, site) for site, name in OPERATOR.items()}
    return table("Site", rows, ERRORS | CIRCLE | PLAIN | TRAINING | {"Model": "{model_mb:.0f} MB"})


def kinds(work: Workspace) -> str:
    names = {"car": "In a car", "walker": "Walking", "indoor": "Indoors"}
    lines = {name: f"{{{kind}_mean_m}} m mean error, {{{kind}_inside:.3f}} inside" for kind, name in names.items()}
    lines["How far a still indoor UE moves between two answers"] = "{indoor_step_m} m"
    lines["Reports with `probability_indoor` on the right side of 0.5"] = "{indoor_right:.1%}"
    return listing("UEs", "`district`", answers(work, "district")["Live"], lines)


def parts(work: Workspace) -> str:
    rows = work.figures("ablation", lambda: ablation.main(work.model("district"), work.site("district") / "test"))
    return table("What is used", rows, ERRORS)


def measured(work: Workspace) -> str:
    return table("Site", {f"`{site}`": summary(work, site) for site in MEASURED}, ERRORS | CIRCLE | PLAIN | TRAINING)


def paper(work: Workspace) -> str:
    rows = {}
    for site in ("probe-1", "field"):
        rows[f"`{site}`"] = summary(work, site)
        for name in ("Smoothed", "Encoder alone, smoothed"):
            rows[f"`{site}`: {name.lower()}"] = answers(work, site)[name]
    shipped = work.figures("accuracy shipped", lambda: accuracy.main(SHIPPED, work.site("probe-1") / "test"))
    rows["`probe-1` with `models/san-francisco`"] = shipped["Live"]
    return table("Site", rows, ERRORS | CIRCLE | PLAIN | TRAINING)


def changes(work: Workspace) -> str:
    rows = work.figures("adapting", lambda: adapting.main(work.model("field")))
    return table("`field`", rows, {"Mean": "{mean_m} m", "Capacity": "{capacity:.3f}", "Cells flagged": "{flagged}"})


def baselines(work: Workspace) -> str:
    ours = work.figures("baseline beammap", lambda: Comparison().beammap(Engine(Model.load(work.model("probe-1")))))
    minutes = work.training("probe-1")["cpu_minutes"]
    rows = {
        name: work.figures(f"baseline {name}", lambda name=name: Comparison().baseline(name, minutes))
        for name in METHODS
    }
    columns = {kind.capitalize(): f"{{{kind}_mean_m}} / {{{kind}_p95_m}} m" for kind in ("live", "smoothed")}
    columns |= {"Top-1": "{top1:.3f}", "Top-1 after measuring 8": "{measured_top1:.3f}"}
    columns |= {"Capacity: LOS, NLOS": "{capacity_los:.3f}, {capacity_nlos:.3f}"}
    return table("Method (errors are mean / p95)", {"beammap": ours} | rows, columns)


def label_density(work: Workspace) -> str:
    columns = {
        "To the nearest label": "{nearest_label_m} m",
        "Live": "{live_mean_m} m",
        "Smoothed": "{smoothed_mean_m} m",
    }
    return table("Semi-CC-GT, mean distances", work.figures("labels", lambda: Comparison().label_density()), columns)


TABLES = {
    "operator": operator,
    "kinds": kinds,
    "parts": parts,
    "measured": measured,
    "paper": paper,
    "headline": headline,
    "changes": changes,
    "baselines": baselines,
    "label-density": label_density,
}
