"""Runs the soak, prints what it found, and exits with 1 if a guarantee was broken."""

import random
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import typer

from benchmarks.scoring import print_table
from benchmarks.soak.deployment import FOLLOWING_S, Allowance, Deployment
from benchmarks.soak.sender import Loss, Sender, share_of
from benchmarks.stalls import DISTRICT, DISTRICT_SAMPLE
from xapp.cli.replay import Replay
from xapp.engine.model import Model
from xapp.evaluation.metrics import Figures

# How often each is drawn. A failover is often drawn in vain, while the last one's replica still catches up.
WEIGHTS = {
    "kill_replica": 3,
    "terminate_replica": 1,
    "swap_model": 3,
    "pause_redis": 3,
    "restart_redis": 2,
    "empty_redis": 0.5,
    "planned_failover": 5,
    "crash_failover": 3,
}
SENDERS, PARTS = 2, 6
MOST_GROWTH = 1.05  # Of the median memory, from the middle third of the run to the last.


class Fired(NamedTuple):
    name: str
    began_s: float
    allowance: Allowance

    def explains(self, loss: Loss) -> bool:
        first_s, last_s, report = self.allowance.first_s, self.allowance.last_s, loss.report
        return self.began_s < loss.missed_s and first_s <= report.answered_s and report.sent_s <= last_s


def strike(deployment: Deployment, rng: random.Random) -> Fired:
    while True:
        (name,), began_s = rng.choices(list(WEIGHTS), list(WEIGHTS.values())), time.monotonic()
        if allowance := getattr(deployment, name)():
            return Fired(name, began_s, allowance)


def print_losses(fired: list[Fired], losses: list[Loss]) -> Figures:
    """Each counts against the last fault that may have caused it."""
    causes = [next((fault for fault in reversed(fired) if fault.explains(loss)), None) for loss in losses]
    lost, counts = Counter(cause and cause.name for cause in causes), Counter(fault.name for fault in fired)
    rows = {name: {"fired": counts[name], "reports_lost": lost[name]} for name in WEIGHTS}
    print_table(rows | {"no fault that allows it": {"reports_lost": lost[None]}}, ("fired", "reports_lost"))
    after_s = [
        loss.report.sent_s - (cause.allowance.last_s - FOLLOWING_S)
        for loss, cause in zip(losses, causes, strict=True)
        if cause and cause.name == "planned_failover"
    ]
    for loss in [loss for loss, cause in zip(losses, causes, strict=True) if not cause][:10]:
        near = [
            (each.name, round(each.began_s - loss.report.sent_s, 1)) for each in fired if each.began_s < loss.missed_s
        ]
        print(f"Lost after these faults, with the seconds from its sending to each: {near[-3:]}")
    figures = {f"{name}_fired": counts[name] for name in WEIGHTS} | {f"{name}_lost": lost[name] for name in WEIGHTS}
    return figures | {"unexplained": lost[None], "last_lost_after_promotion_s": max(after_s, default=0.0)}


def print_memory(samples_mb: list[tuple[float, float]]) -> float:
    """Returns the growth of the replica that was never ended."""
    parts = np.array_split(np.array(samples_mb), min(PARTS, len(samples_mb)))
    rows = {
        f"part {number} of {len(parts)}": {
            "replica_median_mb": round(np.median(part[:, 0])),
            "replica_peak_mb": round(part[:, 0].max()),
            "redis_median_mb": round(np.median(part[:, 1])),
        }
        for number, part in enumerate(parts, 1)
    }
    print_table(rows, ("replica_median_mb", "replica_peak_mb", "redis_median_mb"))
    _, middle, last = (float(np.median(third)) for third in np.array_split(np.array(samples_mb)[:, 0], 3))
    return last / middle


def main(
    model: Path = DISTRICT,
    traffic: Path = DISTRICT_SAMPLE,
    minutes: float = 30.0,
    rate: float = 100.0,
    fault_every_s: float = 8.0,
    seed: int = 0,
    keep: Path | None = None,
) -> Figures:
    """--keep names a new folder that keeps the logs and the servers' data."""
    rng, stopping, fired, samples_mb = random.Random(seed), threading.Event(), list[Fired](), []
    with ExitStack() as stack:
        deployment = Deployment(keep or Path(stack.enter_context(tempfile.TemporaryDirectory())), model, rng)
        stack.callback(deployment.stop)
        deployment.start()
        track_format = Model.load(model).track_format
        senders = [Sender(deployment.targets, deployment.url, track_format) for _ in range(SENDERS)]
        pool, runs = stack.enter_context(ThreadPoolExecutor(SENDERS)), []
        stack.callback(stopping.set)
        for share, sender in enumerate(senders):
            replay = Replay.read(traffic)
            reports, speed = share_of(replay, share, SENDERS), rate * replay.duration_s / len(replay)
            runs.append(pool.submit(sender.run, reports, speed, random.Random(rng.random()), stopping))
        began_s, survivor = time.monotonic(), psutil.Process(deployment.survivor.process.pid)
        while time.monotonic() - began_s < 60 * minutes and not any(run.done() for run in runs):
            due_s = began_s + fault_every_s * (len(fired) + rng.random())
            time.sleep(max(rng.uniform(0.5, 1.5), due_s - time.monotonic()))
            samples_mb.append((survivor.memory_info().rss / 1e6, deployment.master.client.info()["used_memory"] / 1e6))
            fired.append(strike(deployment, rng))
            print(f"{fired[-1].began_s - began_s:7.1f} s  {fired[-1].name}  {samples_mb[-1][0]:.0f} MB", flush=True)
        stopping.set()
        for run in runs:
            run.result()
        tracebacks = deployment.tracebacks()
    figures = print_losses(fired, [loss for sender in senders for loss in sender.losses])
    figures |= sum((sender.counts for sender in senders), Counter[str]())
    figures |= {"faults": len(fired), "doubled": sum(len(sender.doubled) for sender in senders)}
    figures |= {"tracebacks": tracebacks, "growth": print_memory(samples_mb), "minutes": minutes}
    print(figures)
    if figures["doubled"] or figures["unexplained"] or tracebacks or figures["growth"] > MOST_GROWTH:
        raise typer.Exit(1)
    return figures


if __name__ == "__main__":
    typer.run(main)
