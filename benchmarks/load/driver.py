"""Drives one service and measures it."""

import http.client
import json
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import grpc
import numpy as np
import psutil

from benchmarks.load.connections import ConnectionTraffic
from benchmarks.load.traffic import Traffic
from xapp.cli.process import ServiceProcess
from xapp.client import Acknowledgement

# The reports that fall due within a tick travel in one indication, and their wait for it counts as latency.
# At high rates a tick is longer, or this generator would take a fifth of a core from the service.
TICK_S, BUSY_TICK_S, BUSY_RATE = 0.005, 0.01, 2000
FLAT_OUT_REPORTS, FLAT_OUT_WINDOW = 100, 20
QUESTIONS_PER_S = 20
SETTLED_S = 3.0  # Positions are judged once a track is this old.


def _stolen_s() -> float:
    """Time that a virtual machine's host gave to others. More than a few percent of it spoils latencies."""
    return float(getattr(psutil.cpu_times(), "steal", 0))


@dataclass
class Run:
    """One stretch of load. With a rate, reports go out when due; without, as fast as they are taken."""

    service: ServiceProcess
    traffic: Traffic | ConnectionTraffic
    seconds: float
    rate: float | None = None
    first: int = 0
    window: int = FLAT_OUT_WINDOW
    latencies_ms: dict[str, list[float]] = field(default_factory=dict)
    errors_m: list[float] = field(default_factory=list)
    rss_mb: list[float] = field(default_factory=list)

    def measure(self, ask: bool = False) -> dict[str, float]:
        self._room, self._done, self.end = threading.Semaphore(self.window), threading.Event(), self.first
        process, accepted, refused = psutil.Process(self.service.process.pid), 0, 0
        watchers = [
            threading.Thread(target=self._watch, args=(process,)),
            *([threading.Thread(target=self._ask)] if ask else []),
        ]
        with grpc.insecure_channel(self.service.target) as channel:
            grpc.channel_ready_future(channel).result(30)
            stream = channel.stream_stream("/beammap.v1.IngestService/Stream", None, Acknowledgement.FromString)
            self._began_s, cpu_s = time.perf_counter(), sum(process.cpu_times()[:2])
            stolen_s = _stolen_s()
            for watcher in watchers:
                watcher.start()
            try:
                for answer in stream(self._indications(), timeout=self.seconds + 120):
                    self._room.release()
                    count = answer.accepted + sum(answer.refused.values())
                    accepted, refused = accepted + answer.accepted, refused + count - answer.accepted
                    if self.rate:
                        due_s = self._began_s + (answer.sequence - self.first + np.arange(count)) / self.rate
                        self._note("refusal" if answer.retry else "ack", *(time.perf_counter() - due_s))
            finally:
                self._done.set()
            elapsed_s, cpu_s = time.perf_counter() - self._began_s, sum(process.cpu_times()[:2]) - cpu_s
        for watcher in watchers:
            watcher.join()
        figures = {
            "reports_a_second": round(accepted / elapsed_s),
            "accepted": accepted,
            "refused": refused,
            "cpu_us_a_report": round(1e6 * cpu_s / accepted),
            "stolen_share": round((_stolen_s() - stolen_s) / elapsed_s / psutil.cpu_count(), 2),
        }
        for name, values in self.latencies_ms.items():
            figures |= {f"{name}_p{share}_ms": round(float(np.percentile(values, share)), 1) for share in (50, 99)}
        if self.errors_m:
            figures["mean_error_m"] = round(float(np.mean(self.errors_m)), 2)
        halves = np.array_split(self.rss_mb, min(2, len(self.rss_mb)))
        return figures | {"first_half_mb": round(max(halves[0])), "second_half_mb": round(max(halves[-1]))}

    def _indications(self) -> Iterator[bytes]:
        while (elapsed_s := time.perf_counter() - self._began_s) < self.seconds:
            if self.rate:
                tick_s = BUSY_TICK_S if self.rate > BUSY_RATE else TICK_S
                time.sleep(tick_s - elapsed_s % tick_s)
                end = self.first + int((time.perf_counter() - self._began_s) * self.rate) + 1
            else:
                self._room.acquire(timeout=60)
                end = self.end + FLAT_OUT_REPORTS
            if end > self.end:
                first, self.end = self.end, end
                yield self.traffic.indication(first, end)

    def _ask(self) -> None:
        connection = http.client.HTTPConnection(self.service.url.removeprefix("http://"), timeout=30)
        rng = np.random.default_rng(0)
        self._done.wait(1)
        while not self._done.wait(2 / QUESTIONS_PER_S):
            ue = int(rng.integers(self.traffic.ues))
            for route in ("beams", "location") if self.rate else ("location",):
                began_s = time.perf_counter()
                connection.request("GET", f"/v1/ues/{self.traffic.ue_id(ue)}/{route}")
                answer = json.load(connection.getresponse())
                self._note(route, time.perf_counter() - began_s)
            if answer.get("time_s", 0) > SETTLED_S:
                self.errors_m.append(
                    float(np.hypot(*(self.traffic.true_m(ue, answer["time_s"]) - (answer["x_m"], answer["y_m"]))))
                )

    def _watch(self, process: psutil.Process) -> None:
        while not self.rss_mb or not self._done.wait(1):
            self.rss_mb.append(process.memory_info().rss / 1e6)

    def _note(self, name: str, *seconds: float) -> None:
        self.latencies_ms.setdefault(name, []).extend(1000 * float(each) for each in seconds)
