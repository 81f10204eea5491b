"""Advice on the shipped district, from one real service."""

import subprocess
import sys

import numpy as np
import pytest

from benchmarks.scoring import EvaluationSet
from tests.servers import Replica
from tests.tools import ROOT
from xapp.client import Client, Report
from xapp.data.reports import Cues
from xapp.engine.engine import Engine
from xapp.engine.model import Model
from xapp.evaluation.trial import Material, run_trial

MODEL, SAMPLE = ROOT / "models" / "district", ROOT / "models" / "district-sample"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("advice")
    with Replica(folder / "log", ["--model", MODEL, "--state-dir", folder, "--no-learn"]) as running:
        yield running
    assert "Traceback" not in (folder / "log").read_text()


@pytest.fixture(scope="module")
def exam():
    return EvaluationSet.read(SAMPLE, Model.load(MODEL).site)


def reports_of(exam, connection, name):
    reports, names = exam.reports, exam.site.beam_names
    return [
        Report(
            ue=name,
            time_s=reports.time_s[row],
            beams=[
                {"cell": names[reports.beam[n]][0], "beam": names[reports.beam[n]][1], "rsrp_dbm": reports.rsrp_dbm[n]}
                for n in range(reports.start[row], reports.start[row + 1])
            ],
        )
        for row in np.flatnonzero(reports.ue == connection)
    ]


def test_the_acknowledgement_the_list_and_the_single_routes_agree(service, exam):
    ues = [f"a/{n}" for n in range(6)]
    with Client(service.target) as client:
        answer = client.send([each for n, ue in enumerate(ues) for each in reports_of(exam, n, ue)], advice_ahead_s=2)
        assert not client.send(reports_of(exam, 7, "silent")).advice
    listed = service.http.post("/v1/advice", json={"ues": [*ues, "nobody", "", ues[0]], "ahead_s": 2}).json()
    assert listed["unknown"] == ["nobody", ""]
    assert [each["ue"] for each in listed["advice"]] == [each.ue for each in answer.advice] == ues
    for pushed, asked in zip(answer.advice, listed["advice"], strict=True):
        assert asked.pop("cell") == pushed.cell
        del asked["ue"]
        assert {name: getattr(pushed, name) for name in asked} == pytest.approx(asked, rel=1e-4, abs=2e-3)
        cells = service.get(f"/v1/ues/{pushed.ue}/cells", ahead_s=2)["cells"]
        assert cells[0]["cell"] == pushed.cell
        assert sum(cell["probability_best"] for cell in cells) == pytest.approx(1, abs=0.01)
        assert service.get(f"/v1/ues/{pushed.ue}/beams", ahead_s=2, cell=pushed.cell)["beams"][0]["beam"] == pushed.beam


def test_a_wrong_horizon_costs_no_report(service, exam):
    with Client(service.target) as client:
        answer = client.send(reports_of(exam, 0, "b")[:2], advice_ahead_s=float("nan"))
    assert (answer.accepted, len(answer.advice)) == (2, 0)
    assert "from 0 to 10" in answer.advice_error
    for body in ({"ues": ["b"], "ahead_s": 11}, {"ues": ["b"] * 2001}, {"ues": ["b"], "ahead": 1}):
        assert service.http.post("/v1/advice", json=body).status_code == 422


@pytest.mark.parametrize("method", ["map", "diffusion"])
def test_the_sweep_and_the_risk(service, exam, method):
    with Client(service.target) as client:
        client.send(reports_of(exam, 3, "c"))
    whole = service.get("/v1/ues/c/beams", ahead_s=1, method=method, top=1000)
    assert sum(each["probability_best"] for each in whole["beams"]) == pytest.approx(1, abs=0.02)
    chances = sorted((each["probability_best"] for each in whole["beams"]), reverse=True)[: len(whole["sweep"])]
    assert sum(chances[:-1]) < 0.951
    assert sum(chances) > 0.949
    best = whole["beams"][0]
    asked = {"ahead_s": 1, "method": method, "cell": best["cell"], "beam": best["beam"]}
    risks = [
        service.get("/v1/ues/c/beams", below_dbm=best["rsrp_dbm"] + db, **asked)["probability_below"]
        for db in (-25, 0, 25)
    ]
    assert risks == pytest.approx([0, 0.5, 1], abs=0.2)
    assert service.http.get("/v1/ues/c/beams", params={"beam": 1}).status_code == 422


def test_a_cell_out_of_reach_is_at_the_floor(service, exam):
    with Client(service.target) as client:
        client.send(reports_of(exam, 4, "d"))
    near = {each["cell"] for each in service.get("/v1/ues/d/csi")["csi"]}
    far = next(cell for cell in exam.site.cell_index if cell not in near)
    assert {each["rsrp_dbm"] for each in service.get("/v1/ues/d/beams", cell=far)["beams"]} == {exam.site.floor_dbm}
    assert service.get("/v1/ues/d/cells", serving=far)["handover"]


def test_the_handover_hint_does_not_ping_pong(service, exam):
    """On the connections whose strongest reported cell changes most often."""
    ue, strongest = exam.reports.ue, exam.site.cell_of_beam[exam.reports.strongest_beam]
    changes = np.bincount(ue[1:], (np.diff(strongest) != 0) & (np.diff(ue) == 0))
    switches, connections = np.zeros(2), np.argsort(-changes)[:4]
    with Client(service.target) as client:
        for connection in connections:
            serving, chosen = None, []
            for report in reports_of(exam, connection, f"e{connection}"):
                client.send([report])
                answer = service.get(
                    f"/v1/ues/{report.ue}/cells", ahead_s=1, **({"serving": serving} if serving else {})
                )
                assert answer.get("handover") == (serving and answer["use"] != serving)
                serving = answer["use"]
                chosen.append((serving, answer["cells"][0]["cell"]))
            switches += (np.array(chosen[1:]) != chosen[:-1]).sum(axis=0)
    assert 0 < switches[0] < 0.7 * switches[1]
    assert switches[0] < 0.3 * changes[connections].sum()


def test_the_example_controller_switches_beams_and_the_service_scores_its_advice(service):
    command = [sys.executable, ROOT / "examples" / "controller.py", service.target, SAMPLE / "reports.parquet"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert len(lines) > 300
    assert all(" to beam " in line for line in lines)
    judged = service.metric("advice_judged_total")
    assert judged > 50
    for method in ("advice", "holding"):
        assert 0.7 < service.metric("advice_capacity_total", method=method) / judged < 1


def test_advice_beats_holding_with_no_truth_at_hand(exam):
    some = exam.reports.take(np.flatnonzero(exam.reports.ue < 120))
    advice = run_trial(Engine(Model.load(MODEL)), Material(some, None, Cues.none())).figures["advice"]
    assert advice["choices"] > len(some)
    assert advice["capacity"] > advice["capacity_holding"] + 0.01
