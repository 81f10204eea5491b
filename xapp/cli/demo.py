"""A shipped model and its sample, through the real service, scored against the sample's truth."""

import json
import os
import socket
import sys
import tempfile
import threading
import time
import webbrowser
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xapp.cli.console import out, progress_bar
from xapp.cli.options import shipped
from xapp.cli.process import ServiceProcess
from xapp.cli.replay import Replay
from xapp.client import Client
from xapp.data.site import Site
from xapp.engine.model import Model
from xapp.evaluation.metrics import beam_figures, position_figures
from xapp.evaluation.truth import Truth, read_truth
from xapp.ran.ric_platform import WITHOUT_PROXY
from xapp.service.ui.scenery import Scenery

SECONDS = 20.0
USUAL_PORT = 8080
FASTEST = 20.0  # Times real time.
QUESTIONS_PER_S = 40
LEAST_ANSWERS = 40  # A busy machine takes longer for these. The first few are of UEs that have only just appeared.
EXPIRY_S = 30  # So that connections which have ended soon leave the map.


@dataclass(frozen=True)
class Answer:
    """What the service said of one UE at one moment."""

    location: dict[str, Any]
    beams: list[dict[str, Any]]


@dataclass(frozen=True)
class Demo:
    sample: str  # The folder in `models`, with a picture of the buildings.
    traffic: str
    size_m: tuple[float, float]  # Of the picture.
    credit: str = ""


DEMOS = {
    "san-francisco": Demo("sample", "simulated San Francisco drives", (710, 740), "© OpenStreetMap contributors"),
    "district": Demo("district-sample", "a simulated operator's network, with half its UEs indoors,", (1400, 1400)),
}


def run_demo(name: str, seconds: float | None) -> None:
    """Replay for `seconds`. With none given, the drives go on for a terminal's user until Ctrl-C."""
    demo, site = DEMOS[name], Model.load(shipped(name)).site
    replay, truth = Replay.read(shipped(demo.sample)), read_truth(shipped(demo.sample) / "truth.parquet", site)
    staying = seconds is None and sys.stdin.isatty()
    out.print("Starting the service with the shipped model. The first start compiles for about a minute.")
    with tempfile.TemporaryDirectory(prefix="beammap-demo-") as scratch:
        scenery = Path(scratch, "scenery.json")
        scenery.write_text(_scenery(demo, truth).model_dump_json())
        arguments: list[str | Path] = ["--state-dir", scratch, "--http-port", str(_free_port()), "--scenery", scenery]
        arguments += ["--model", shipped(name), "--expiry-s", str(EXPIRY_S)]
        with ServiceProcess(Path(scratch, "service.log"), arguments) as service:
            example = f"curl '{service.url}/v1/ues/{replay.report(0).ue}/beams?top=3'"
            out.print(f"Replaying {demo.traffic} over gRPC.")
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
                    _replay_forever(service, replay)
            else:
                out.print("The demo's service stops here. `beammap serve` starts one that stays.")


def _scenery(demo: Demo, truth: Truth) -> Scenery:
    tracks_m = {
        ue: truth.position_m[truth.ue == number][::3].round(1).tolist() for number, ue in enumerate(truth.ue_ids)
    }
    picture = str(shipped(demo.sample) / "buildings.png")
    return Scenery(image=picture, corners_m=((0, 0), demo.size_m), credit=demo.credit, tracks_m=tracks_m)


def _replay_forever(service: ServiceProcess, replay: Replay) -> None:
    with Client(service.target) as client:
        while True:
            replay.later_s += 3600  # So that each track starts afresh.
            for _ in replay.run(client, 1):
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
            if elapsed_s > seconds and len(answers) >= LEAST_ANSWERS:
                break
            show("Replaying", min(elapsed_s / seconds, 1))
    return answers


def _print_score(site: Site, truth: Truth, answers: list[Answer]) -> None:
    places = [answer.location for answer in answers]
    truth = truth.take(truth.rows([place["ue"] for place in places], np.array([place["time_s"] for place in places])))
    found = np.array([[place["x_m"], place["y_m"], place["radius95_m"]] for place in places])
    levels = [{(beam["cell"], beam["beam"]): beam["rsrp_dbm"] for beam in answer.beams} for answer in answers]
    position = position_figures(truth.position_m, found[:, :2], found[:, 2])
    beams = beam_figures(
        site, truth, np.array([[level.get(name, np.nan) for name in site.beam_names] for level in levels])
    )
    out.print(
        f"  Position error  {position['mean_m']:.1f} m mean, {position['median_m']:.1f} m median, "
        f"{position['p95_m']:.1f} m p95; {position['inside_radius95']:.0%} inside the 95% radius\n"
        f"  Best beam       the first choice in {beams['top1']:.0%} of cases, among three in {beams['top3']:.0%}; "
        f"{beams['capacity']:.0%} of its capacity"
    )
    if truth.kind is not None:
        right = (np.array([place["probability_indoor"] for place in places]) > 0.5) == (truth.kind == "indoor")
        out.print(f"  Indoors or out  told rightly in {right.mean():.0%} of cases")
    out.print()


def _free_port() -> int:
    try:
        socket.create_server(("127.0.0.1", USUAL_PORT)).close()
    except OSError:
        return 0
    return USUAL_PORT


def _get(url: str) -> Any:
    with WITHOUT_PROXY.open(url, timeout=30) as answer:
        return json.load(answer)
