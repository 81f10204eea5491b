"""The shipped model and sample, through the real service, scored against the sample's truth."""

import json
import os
import socket
import sys
import tempfile
import threading
import time
import urllib.request
import webbrowser
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from xapp.cli.console import out, progress_bar
from xapp.cli.options import SHIPPED_MODEL, shipped
from xapp.cli.process import ServiceProcess
from xapp.cli.replaying import Replay
from xapp.client import Client
from xapp.data.report_files import ReportRows, read_report_rows
from xapp.data.site import Site
from xapp.engine.model import Model
from xapp.evaluation.metrics import beam_figures, position_figures
from xapp.evaluation.truth import Truth, read_truth
from xapp.service.ui.scenery import Scenery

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
    """Replay for `seconds`. With none given, the drives go on for a terminal's user until Ctrl-C."""
    site, rows = Model.load(shipped(SHIPPED_MODEL)).site, read_report_rows(shipped("sample") / "reports.parquet")
    replay, truth = Replay(rows), read_truth(shipped("sample") / "truth.parquet", site)
    staying = seconds is None and sys.stdin.isatty()
    out.print("Starting the service with the shipped model. The first start compiles for about half a minute.")
    with tempfile.TemporaryDirectory(prefix="beammap-demo-") as scratch:
        scenery = Path(scratch, "scenery.json")
        scenery.write_text(_scenery(truth).model_dump_json())
        arguments: list[str | Path] = ["--state-dir", scratch, "--http-port", str(_free_port()), "--scenery", scenery]
        with ServiceProcess(Path(scratch, "service.log"), arguments) as service:
            example = f"curl '{service.url}/v1/ues/{replay.report(0).ue}/beams?top=3'"
            out.print("Replaying simulated San Francisco drives over gRPC.")
            out.print(f"  Live map: {service.url}/\n  Try:      {example}")
            # Without a desktop, this could start a text browser over the demo's own output.
            if staying and (sys.platform == "darwin" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()):
                threading.Thread(target=webbrowser.open, args=(service.url,), daemon=True).start()
            answers = _replay_and_ask(service, replay, site, seconds or SECONDS)
            out.print(f"\n{replay.tally}. {len(answers):,} live REST answers against truth:")
            _print_score(site, truth, answers)
            if staying:
                out.print(f"The drives go on in real time at {service.url}/ until you press Ctrl-C.")
                with suppress(KeyboardInterrupt):
                    _replay_forever(service, rows)
            else:
                out.print("The demo's service stops here. `beammap serve` starts one that stays.")


def _scenery(truth: Truth) -> Scenery:
    tracks_m = {
        ue: truth.position_m[truth.ue == number][::3].round(1).tolist() for number, ue in enumerate(truth.ue_ids)
    }
    return Scenery(
        image=str(shipped("sample") / "buildings.png"),
        corners_m=((0, 0), (710, 740)),
        credit="© OpenStreetMap contributors",
        tracks_m=tracks_m,
    )


def _replay_forever(service: ServiceProcess, rows: ReportRows) -> None:
    with Client(service.target) as client:
        while True:
            # An hour on, so that each track starts afresh.
            rows = replace(rows, time_s=rows.time_s + 3600)
            for _ in Replay(rows).run(client, 1):
                pass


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


def _print_score(site: Site, truth: Truth, answers: list[Answer]) -> None:
    places = [answer.location for answer in answers]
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
