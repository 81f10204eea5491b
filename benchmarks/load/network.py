"""An operator's traffic as it is, with learning on: python -m benchmarks.load.network MODEL TEST_DIR [MODEL TEST_DIR].

The service, its Redis and the load generator share this machine. A second site is only run flat out, beside the first.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import repeat
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet
import typer

from benchmarks.load.connections import ConnectionTraffic
from benchmarks.load.driver import Run
from benchmarks.load.servers import in_checkout, own_redis, redis_totals, service, track_bytes
from benchmarks.scoring import Rows, print_table
from xapp.data.files.model_folder import read_model_folder
from xapp.data.site import Site
from xapp.engine.engine import Engine
from xapp.engine.model import Model
from xapp.engine.offline import Question, locate
from xapp.engine.runtime.sessions import Graph
from xapp.engine.warm_up import warm_up
from xapp.evaluation.trial import read_test_folder

PARTS = "top,half,advice,ceiling,replicas,graph"
OPEN_CONNECTIONS, ROUGH_MODEL_UES = 2000, 40
# All connections begin at once. After this long their ages are mixed, and first reports have their usual share.
WARM_UP_S = 5.0
MOST_PER_S = 40_000  # For how much traffic to prepare.
COLUMNS = (
    "reports_a_second",
    "refused",
    "cpu_us_a_report",
    "redis_us_a_report",
    "redis_bytes_a_report",
    "mean_track_bytes",
    "largest_track_bytes",
    "ack_p50_ms",
    "ack_p99_ms",
    "second_half_mb",
    "stolen_share",
)


def measure(
    model: Path,
    test_dir: Path,
    seconds: float,
    rate: float | None = None,
    reference: str | None = None,
    checkout: Path | None = None,
    replicas: int = 1,
    cluster: bool = False,
    advice_ahead_s: float | None = None,
) -> dict[str, float]:
    """Each replica has its own senders."""
    site = Site.model_validate(read_model_folder(model).description["site"])
    ues, most = OPEN_CONNECTIONS // replicas, round((WARM_UP_S + seconds) * MOST_PER_S / replicas)
    traffic = [ConnectionTraffic(test_dir, site, ues, f"node{n}-", most, advice_ahead_s) for n in range(replicas)]
    with own_redis(cluster) as (url, clients), ExitStack() as stack, ThreadPoolExecutor(replicas) as pool:
        began_s = time.perf_counter()
        services = [stack.enter_context(service(model, reference, url, checkout)) for _ in traffic]
        ready_s, runs = (time.perf_counter() - began_s) / replicas, list(map(Run, services, traffic, repeat(WARM_UP_S)))
        list(pool.map(Run.measure, runs))
        before = redis_totals(clients)
        each = list(pool.map(lambda run: Run(run.service, run.traffic, seconds, rate, run.end).measure(), runs))
        (traffic_bytes, redis_s), tracks = np.subtract(redis_totals(clients), before), track_bytes(clients)
    figures = {name: sum(own[name] for own in each) for name in ("reports_a_second", "refused", "accepted")}
    return (
        {name: round(float(np.mean([own[name] for own in each])), 2) for name in each[0]}
        | figures
        | {
            "redis_us_a_report": round(1e6 * redis_s / figures["accepted"]),
            "redis_bytes_a_report": round(traffic_bytes / figures["accepted"]),
            "mean_track_bytes": round(np.mean(tracks)),
            "largest_track_bytes": max(tracks),
            "ready_s": round(ready_s, 1),
        }
    )


def graph_us(model: Path, test_dir: Path) -> tuple[float, float]:
    """CPU time for a report in the encoder's graph, which a GPU could take, and in the whole engine."""
    engine, run, in_graph_s = Engine(Model.load(model)), Graph.run, []
    reports = read_test_folder(test_dir, engine.site).reports
    warm_up(engine)

    def timed(graph: Graph, **inputs: np.ndarray) -> list[np.ndarray]:
        began_s, outputs = time.process_time(), run(graph, **inputs)
        in_graph_s.append(time.process_time() - began_s)
        return outputs

    Graph.run, began_s = timed, time.process_time()
    try:
        locate(engine, reports, Question())
    finally:
        Graph.run = run
    return 1e6 * sum(in_graph_s) / len(reports), 1e6 * (time.process_time() - began_s) / len(reports)


def rough_model(checkout: Path, train_dir: Path, scratch: Path) -> Path:
    """One that the checkout makes of a few connections. Its ceiling needs only the site's cells."""
    cued = pc.unique(pyarrow.parquet.read_table(train_dir / "cues.parquet")["ue"])[:ROUGH_MODEL_UES]
    for name in ("reports.parquet", "cues.parquet"):
        table = pyarrow.parquet.read_table(train_dir / name, filters=pc.field("ue").isin(cued))
        pyarrow.parquet.write_table(table, scratch / name)
    shutil.copy(train_dir / "site.json", scratch)
    command = [sys.executable, "-m", "xapp", "train", scratch, "--out", scratch / "model", "--effort", "0.01"]
    subprocess.run(in_checkout(checkout, *command), check=True)
    return scratch / "model"


def main(
    sites: list[Path],
    seconds: float = 15,
    parts: str = PARTS,
    checkout: Path | None = None,
) -> Rows:
    """`checkout` is another version of the project, whose ceiling is then measured too."""
    (model, test_dir), wanted, rows = sites[:2], parts.split(","), {}

    def row(name: str, *arguments: object, **options: object) -> None:
        rows[name] = measure(*arguments, **options)
        print(name, rows[name], flush=True)

    if "top" in wanted:
        row("Flat out", model, test_dir, seconds)
        if sites[2:]:
            row("Flat out, the second site", *sites[2:], seconds)
        if "half" in wanted:
            row("Half that", model, test_dir, 2 * seconds, rows["Flat out"]["reports_a_second"] / 2)
    if "advice" in wanted:
        row("Flat out, with advice 1 s ahead in every answer", model, test_dir, seconds, advice_ahead_s=1.0)
    if "ceiling" in wanted:
        row("The ceiling: no engine", model, test_dir, seconds, reference="ceiling")
        if checkout:
            with tempfile.TemporaryDirectory() as scratch:
                theirs = rough_model(checkout, test_dir.with_name("train"), Path(scratch))
                row("The checkout's ceiling", theirs, test_dir, seconds, reference="ceiling", checkout=checkout)
    if "replicas" in wanted:
        row("Four replicas", model, test_dir, seconds, replicas=4)
        row("Four replicas, Redis Cluster", model, test_dir, seconds, replicas=4, cluster=True)
    print_table(rows, COLUMNS)
    if "graph" in wanted:
        rows["Offline"] = dict(zip(("graph_us", "engine_us"), graph_us(model, test_dir), strict=True))
        print_table({"Offline": rows["Offline"]}, ("graph_us", "engine_us"))
    return rows


if __name__ == "__main__":
    typer.run(main)
