"""The tables of beam and cell advice."""

from collections.abc import Sequence
from functools import partial

from benchmarks import advice
from benchmarks.results.pages import table
from benchmarks.results.workspace import Workspace
from benchmarks.scoring import Rows


def by_horizon(work: Workspace, sites: Sequence[str]) -> Rows:
    rows = {}
    for site in sites:
        own = work.figures(f"advice {site}", partial(advice.main, work.model(site), work.site(site) / "test"))
        rows |= {f"`{site}`, {ahead}": figures for ahead, figures in own.items()}
    return rows


def capacity(work: Workspace, sites: Sequence[str] = ("district", "field", "probe-1")) -> str:
    columns = {
        "Capacity": "{capacity:.3f} ({held_capacity:.3f})",
        "NLOS capacity": "{capacity_nlos:.3f} ({held_capacity_nlos:.3f})",
        "Top-1": "{top1:.3f} ({held_top1:.3f})",
        "Top-1 cell": "{top1_cell:.3f} ({held_top1_cell:.3f})",
    }
    return table("Site, time ahead", by_horizon(work, sites), columns)


def chances(work: Workspace) -> str:
    columns = {f"Said {level}%": f"{{best_at_{level}:.0%}}" for level in (60, 80, 95)}
    columns |= {"The sweep holds the best": "{sweep_holds:.1%}", "Beams in it": "{sweep_beams:.1f}"}
    columns |= {"Measurements saved": "{sweep_saves:.0%}"}
    return table("Site, time ahead", by_horizon(work, ("district", "probe-1")), columns)


def decoder(work: Workspace) -> str:
    rows = {name: figures for name, figures in by_horizon(work, ("district", "field")).items() if "crps" in figures}
    columns = {"CRPS: decoder": "{crps:.3f} dB", "CRPS: normal": "{gaussian_crps:.3f} dB"}
    columns |= {"Brier: decoder": "{brier_fair:.4f}", "Brier: normal": "{gaussian_brier:.4f}"}
    return table("Site, time ahead", rows, columns)


TABLES = {
    "capacity": capacity,
    "capacity-measured": lambda work: capacity(work, ("deepsense",)),
    "chances": chances,
    "decoder": decoder,
}
