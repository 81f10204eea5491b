"""The tables of the coverage report."""

from benchmarks import coverage
from benchmarks.results.pages import table
from benchmarks.results.workspace import Workspace
from benchmarks.scoring import Rows

SITES = {"district": "`district`", "district-3": "`district`, seed 3", "district-4": "`district`, seed 4"}


def report_of(work: Workspace, site: str) -> Rows:
    out = work.folder / "coverage" / site
    return work.figures(f"coverage {site}", lambda: coverage.maps(work.model(site), work.site(site), out))


def maps(work: Workspace) -> str:
    rows = {name: figures for name, figures in report_of(work, "district").items() if name != "cost"}
    columns = {"Traffic": "{traffic_correlation:.3f}", "Weak reports": "{weak_correlation:.3f}"}
    return table("Each report is placed", rows, columns | {"Worst squares found": "{of_10_among_worst_20} of 10"})


def records(work: Workspace) -> str:
    rows = {}
    for site, name in (SITES | {"metro": "`metro`"}).items():
        own = work.figures(f"records {site}", lambda site=site: coverage.records([work.site(site)]))
        rows[name] = {way.removeprefix(f"{site}, "): f"{each['found']} / {each['others']}" for way, each in own.items()}
    ways = ("beammap", "without cues", "without ranges", "the plain way")
    return table("Wrong cells listed / others listed", rows, {way: f"{{{way}}}" for way in ways})


def changes(work: Workspace) -> str:
    rows = work.figures("coverage changes", lambda: coverage.changes(work.model("district"), work.site("district")))
    columns = {"That cell's squares listed": "{of_that_cell}", "Other squares listed": "{others}"}
    columns |= {"That cell's squares": "{its_squares}", "Its place among cells": "{its_rank} ({its_change_db:+.1f} dB)"}
    return table("Second half, method", {name.capitalize(): figures for name, figures in rows.items()}, columns)


def cost(work: Workspace) -> str:
    rows = {f"`{site}`": report_of(work, site)["cost"] for site in ("district", "metro")}
    return table("Site", rows, {"CPU time": "{cpu_minutes:.1f} min", "RAM": "{peak_gb:.1f} GB"})


TABLES = {"coverage-maps": maps, "coverage-records": records, "coverage-changes": changes, "coverage-cost": cost}
