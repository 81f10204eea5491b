"""The shipped model and sample, through the real service, scored against the sample's truth."""

import json
import socket
import sys
import tempfile
import time
import urllib.request
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xapp.cli.console import out, progress_bar
from xapp.cli.options import SHIPPED_MODEL, shipped
from xapp.cli.process import ServiceProcess
from xapp.cli.replaying import Replay
from xapp.client import Client
from xapp.data.report_files import read_report_rows
from xapp.data.site import Site
from xapp.engine.model import Model
from xapp.evaluation.metrics import beam_figures, position_figures
from xapp.evaluation.truth import read_truth

SECONDS = 20.0
USUAL_PORT = 8080
FASTEST = 20.0  # Times real time.
QUESTIONS_PER_S = 40


@dataclass(frozen=True)
class Answer:
    """What the service said of one UE at one moment."""

    location: dict[str, Any]
    beams: list[dict[str, Any]]


def run_demo(seconds: float | None) -> None:
    """Replay for `seconds`. With none given, a terminal's user is left time to try the service."""
    site, replay = (
        Model.load(shipped(SHIPPED_MODEL)).site,
        Replay(read_report_rows(shipped("sample") / "reports.parquet")),
    )
    out.print("Starting the service with the shipped model. The first start compiles for about half a minute.")
    with tempfile.TemporaryDirectory(prefix="beammap-demo-") as scratch:
        arguments = ["--state-dir", scratch, "--http-port", str(_free_port()), "--expiry-s", "86400"]
        with ServiceProcess(Path(scratch, "service.log"), arguments) as service:
            example = f"  curl '{service.url}/v1/ues/{replay.report(0).ue}/beams?top=3'"
            out.print(f"Replaying simulated San Francisco drives over gRPC. Meanwhile, try:\n{example}")
            answers = _replay_and_ask(service, replay, site, seconds or SECONDS)
            out.print(f"\n{replay.tally}. {len(answers):,} live REST answers against truth:")
            _print_score(site, answers)
            if seconds is None and sys.stdin.isatty():
                out.print(f"The service is still running. Try\n{example}\nor open {service.url}/docs")
                with suppress(EOFError, KeyboardInterrupt):
                    input("Press Enter to stop it. ")
            else:
                out.print("The demo's service stops here. `beammap serve` starts one that stays.")


def _replay_and_ask(service: ServiceProcess, replay: Replay, site: Site, seconds: float) -> list[Answer]:
    answers: list[Answer] = []
    began_s = time.monotonic()
    with Client(service.target) as client, progress_bar() as show:
        for reports in replay.run(client, min(replay.duration_s / seconds, FASTEST)):
            elapsed_s = time.monotonic() - began_s
            if len(answers) <= QUESTIONS_PER_S * elapsed_s:
                ue = f"{service.url}/v1/ues/{reports[len(answers) % len(reports)].ue}"
                answers.append(Answer(_get(f"{ue}/location"), _get(f"{ue}/beams?top={site.beam_count}")["beams"]))
            if elapsed_s > seconds:
                break
            show("Replaying", elapsed_s / seconds)
    return answers


def _print_score(site: Site, answers: list[Answer]) -> None:
    truth, places = read_truth(shipped("sample") / "truth.parquet", site), [answer.location for answer in answers]
    truth = truth.take(truth.rows([place["ue"] for place in places], np.array([place["time_s"] for place in places])))
    found = np.array([[place["x_m"], place["y_m"], place["radius95_m"]] for place in places])
    levels = [{(beam["cell"], beam["beam"]): beam["rsrp_dbm"] for beam in answer.beams} for answer in answers]
    position = position_figures(truth.position_m, found[:, :2], found[:, 2])
    beams = beam_figures(site, truth, np.array([[level[name] for name in site.beam_names] for level in levels]))
    out.print(
        f"  Position error  {position['mean_m']:.1f} m mean, {position['p95_m']:.1f} m p95; "
        f"{position['inside_radius95']:.0%} inside the 95% radius\n"
        f"  Best beam       the first choice in {beams['top1']:.0%} of cases, among three in {beams['top3']:.0%}; "
        f"{beams['capacity']:.0%} of its capacity\n"
    )


def _free_port() -> int:
    try:
        socket.create_server(("127.0.0.1", USUAL_PORT)).close()
    except OSError:
        return 0
    return USUAL_PORT


def _get(url: str) -> Any:
    # No proxy: the service is on loopback.
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as answer:
        return json.load(answer)
