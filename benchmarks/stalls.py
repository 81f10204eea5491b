"""What one large event costs the other senders of a replica that runs at half its top load.

Each event gets a fresh service, since memory that an earlier one freed would hide what it adds.
"""

import json
import shutil
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import grpc
import httpx
import numpy as np
import psutil
import typer
from google.protobuf.json_format import MessageToDict

from benchmarks.load.__main__ import service, warmed
from benchmarks.load.driver import Run
from benchmarks.load.traffic import Traffic
from benchmarks.scoring import SHIPPED, EvaluationSet, Rows, print_table
from xapp.cli.process import ServiceProcess
from xapp.client import Acknowledgement
from xapp.engine.model import Model
from xapp.service.proto.ingest_pb2 import Indication

DISTRICT, DISTRICT_SAMPLE = SHIPPED.with_name("district"), SHIPPED.with_name("district-sample")
UES, LARGE_REPORTS, SHORTEST_DRIVE = 1000, 10_000, 10
TOP_S, BEFORE_S, AFTER_S, PATIENCE_S = 5.0, 2.0, 4.0, 600.0
COLUMNS = ("top_a_second", "event_s", "refused", "slowest_ack_s", "added_mb", "stolen_share")


@dataclass(frozen=True)
class Events:
    """Each method prepares an event, and returns a function that causes it and checks its answer."""

    running: ServiceProcess
    folder: Path
    test_set: EvaluationSet

    def nothing(self) -> Callable[[], None]:
        return lambda: time.sleep(AFTER_S)

    def swap(self) -> Callable[[], None]:
        fresh = self.folder.with_name("fresh")
        Model.load(self.folder).noting(swapped=True).save(fresh)
        version = Model.load(fresh).version

        def cause() -> None:
            self.folder.rename(self.folder.with_name("old"))
            fresh.rename(self.folder)
            while f"Now serving model {version}" not in (log := self.running.log_path.read_text()):
                assert "refused" not in log, log
                time.sleep(0.05)

        return cause

    def empty_beams(self) -> Callable[[], None]:
        return self._post(b'{"reports":[{"ue":"a","beams":[' + b"{}," * 1_390_000 + b"{}]}]}", None)

    def wrong_beams(self) -> Callable[[], None]:
        """Within every limit, so that all of it is parsed."""
        report = {"ue": "a", "beams": [{"cell": None}] * 24}
        return self._post(json.dumps({"reports": [report] * LARGE_REPORTS}).encode(), 0)

    def empty_reports_grpc(self) -> Callable[[], None]:
        return self._stream(b"\x1a\x00" * 2_090_000, 0)

    def large_rest(self) -> Callable[[], None]:
        reports = MessageToDict(Indication.FromString(self._newcomers()), True, True)["reports"]
        for report in reports:
            report["beams"] = [beam | {"rsrp_dbm": round(beam["rsrp_dbm"])} for beam in report["beams"][:8]]
        return self._post(json.dumps({"reports": reports}, separators=(",", ":")).encode(), LARGE_REPORTS)

    def large_grpc(self) -> Callable[[], None]:
        return self._stream(self._newcomers(), LARGE_REPORTS)

    def _newcomers(self) -> bytes:
        """The dearest kind: the first ten reports of each UE."""
        return Traffic(self.test_set, UES, "new").indication(0, LARGE_REPORTS)

    def _post(self, body: bytes, accepted: int | None) -> Callable[[], None]:
        client = httpx.Client(base_url=self.running.url, trust_env=False, timeout=PATIENCE_S)

        def cause() -> None:
            answer = client.post("/v1/reports", content=body, headers={"content-type": "application/json"})
            expected = (422, None) if accepted is None else (200, accepted)
            assert (answer.status_code, answer.json().get("accepted")) == expected, answer.text

        return cause

    def _stream(self, indication: bytes, accepted: int) -> Callable[[], None]:
        def cause() -> None:
            with grpc.insecure_channel(self.running.target) as channel:
                stream = channel.stream_stream("/beammap.v1.IngestService/Stream", None, Acknowledgement.FromString)
                (answer,) = stream(iter([indication]), timeout=PATIENCE_S)
            assert answer.accepted == accepted, answer

        return cause


def measure(running: ServiceProcess, traffic: Traffic, cause: Callable[[], None]) -> dict[str, float]:
    flat_out = Run(running, traffic, TOP_S, None, warmed(running, traffic))
    top = flat_out.measure()["reports_a_second"]
    run, process = Run(running, traffic, PATIENCE_S, top / 2, flat_out.end), psutil.Process(running.process.pid)
    over = threading.Event()

    def peak_bytes() -> int:
        peak = 0
        while not over.wait(0.01):
            peak = max(peak, process.memory_info().rss)
        return peak

    with ThreadPoolExecutor(2) as pool:
        measuring = pool.submit(run.measure)
        time.sleep(BEFORE_S)
        before_bytes, peak, began_s = process.memory_info().rss, pool.submit(peak_bytes), time.perf_counter()
        try:
            cause()
            event_s = time.perf_counter() - began_s
            time.sleep(AFTER_S)
        finally:
            run.seconds = 0
            over.set()
    return measuring.result() | {
        "top_a_second": top,
        "event_s": round(event_s, 1),
        "slowest_ack_s": round(max(run.latencies_ms["ack"]) / 1000, 2),
        "added_mb": round((peak.result() - before_bytes) / 1e6),
    }


def main(
    model: Path = DISTRICT,
    drives: Path = DISTRICT_SAMPLE,
    events: str = "nothing,swap,empty_beams,wrong_beams,empty_reports_grpc,large_rest,large_grpc",
) -> Rows:
    test_set, rows = EvaluationSet.read(drives, Model.load(model).site), {}
    is_long = np.bincount(test_set.reports.ue)[test_set.reports.ue] >= SHORTEST_DRIVE
    test_set = replace(test_set, reports=test_set.reports.take(np.flatnonzero(is_long)))
    traffic = Traffic(test_set, UES, "ue")
    for name in events.split(","):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(shutil.copytree(model, Path(scratch, "model")))
            with service(folder) as running:
                rows[name] = measure(running, traffic, getattr(Events(running, folder, test_set), name)())
        print(name, rows[name], flush=True)
    print_table(rows, COLUMNS)
    return rows


if __name__ == "__main__":
    typer.run(main)
