"""Long-lived UEs on `probe-1`. The service, its Redis and the load generator share this machine."""

import time
from pathlib import Path

import psutil
import typer

from benchmarks.load.driver import Run
from benchmarks.load.servers import service
from benchmarks.load.traffic import Traffic
from benchmarks.scoring import SHIPPED, SITES, EvaluationSet, Rows, print_table
from xapp.cli.process import ServiceProcess
from xapp.engine.model import Model
from xapp.ran.ric_platform import WITHOUT_PROXY

PARTS = "small,steady,top,references,overload,crowd"
WARM_UP_TICKS = 10  # A track's first reports are searches, and cost several times as much.
COLUMNS = (
    "reports_a_second",
    "refused",
    "cpu_us_a_report",
    "ack_p50_ms",
    "ack_p99_ms",
    "refusal_p99_ms",
    "location_p99_ms",
    "beams_p99_ms",
    "mean_error_m",
    "first_half_mb",
    "second_half_mb",
    "stolen_share",
)


def warmed(running: ServiceProcess, traffic: Traffic) -> int:
    """Start every UE's track. Returns the number of the next report."""
    first = 0
    while first < WARM_UP_TICKS * traffic.ues:
        run = Run(running, traffic, 0.2, first=first)
        run.measure()
        first = run.end
    return first


def csi_ms(running: ServiceProcess, ue: str) -> float:
    times_s = []
    for _ in range(30):
        began_s = time.perf_counter()
        WITHOUT_PROXY.open(f"{running.url}/v1/ues/{ue}/csi?samples=8", timeout=30).read()
        times_s.append(time.perf_counter() - began_s)
    return 1000 * max(times_s)


def main(
    model: Path = SHIPPED, steady_s: float = 300, short_s: float = 15, parts: str = PARTS, checkout: Path | None = None
) -> Rows:
    """`checkout` is another version of the project, whose top rate and ceiling are then measured too."""
    test_set, wanted, rows = (
        EvaluationSet.read(SITES / "probe-1" / "test", Model.load(model).site),
        parts.split(","),
        {},
    )
    thousand = Traffic(test_set, 1000, "ue")

    def measure(
        name: str,
        running: ServiceProcess,
        traffic: Traffic,
        seconds: float,
        rate: float | None,
        first: int | None = None,
        **options: bool,
    ) -> Run:
        run = Run(running, traffic, seconds, rate, warmed(running, traffic) if first is None else first)
        rows[name] = run.measure(**options)
        print(name, rows[name], flush=True)
        return run

    if "small" in wanted:
        with service(model) as running:
            measure("100 UEs", running, Traffic(test_set, 100, "ue"), short_s, 500, ask=True)
            print(f"The slowest of 30 /csi calls with 8 samples: {csi_ms(running, 'ue-0'):.0f} ms")
    if "steady" in wanted:
        with service(model) as running:
            measure("1,000 UEs", running, thousand, steady_s, 5000, ask=True)
    if "top" in wanted:
        with service(model) as running:
            run = measure("Flat out", running, thousand, short_s, None, ask=True)
            if "overload" in wanted:
                run = measure(
                    "Three times that",
                    running,
                    thousand,
                    short_s / 2,
                    3 * rows["Flat out"]["reports_a_second"],
                    run.end,
                )
                measure("Then 2,500 a second", running, thousand, short_s / 2, 2500, run.end)
    if "references" in wanted:
        for reference in ("plain", "threaded", "ceiling"):
            with service(model, reference) as running:
                measure(
                    f"Flat out, {reference}",
                    running,
                    thousand if reference == "ceiling" else Traffic(test_set, 100, "ue"),
                    short_s / 2,
                    None,
                )
    for reference in (None, "ceiling") if checkout else ():
        with service(checkout / "models" / SHIPPED.name, reference, checkout=checkout) as running:
            measure(f"The checkout's {reference or 'top rate'}", running, thousand, short_s, None)
    if "crowd" in wanted:
        with service(model) as running:
            measure("Flat out, 10,000 UEs", running, Traffic(test_set, 10_000, "ue"), short_s, None)
            children = psutil.Process(running.process.pid).children(recursive=True)
            print(f"Redis holds {max(child.memory_info().rss for child in children) / 1e6:.0f} MB")
    print_table(rows, COLUMNS)
    return rows


if __name__ == "__main__":
    typer.run(main)
