import io
import json
import tarfile
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import numpy as np
import pytest

from tests import town
from tests.servers import Replica, eventually
from xapp.engine.model import Model
from xapp.engine.offline import Question, locate

DRIVES = town.drive(50, ues=3, reports=60)
UE, LAST = DRIVES.reports.ue_ids[0], 59
BEAM = {"cell": "NE", "beam": 1, "rsrp_dbm": -80}


@pytest.fixture(scope="module")
def service(model_folder, tmp_path_factory):
    folder = tmp_path_factory.mktemp("rest")
    arguments = [
        "--model",
        model_folder,
        "--state-dir",
        folder,
        "--no-learn",
        "--max-message-bytes",
        "200000",
        "--hysteresis-db",
        "60",
    ]
    with Replica(folder / "log", arguments) as replica:
        assert replica.post(DRIVES.as_json()) == {"accepted": 180, "refused": {}}
        yield replica


def test_location_and_beams_are_those_of_locate(service, engine):
    for method, ahead_s in (("map", 1.5), ("diffusion", 0), ("map", 0)):
        expected = locate(engine, DRIVES.reports, Question(beams=method, ahead_s=ahead_s))
        beams = service.get(f"/v1/ues/{UE}/beams", top=99, method=method, ahead_s=ahead_s)["beams"]
        by_name = {(each["cell"], each["beam"]): each["rsrp_dbm"] for each in beams}
        np.testing.assert_allclose(
            [by_name[name] for name in engine.site.beam_names],
            expected.rsrp_dbm[LAST],
            atol=0.01 if method == "map" else 1,
        )
        assert list(by_name.values()) == sorted(by_name.values(), reverse=True)
        assert sum(each["probability_best"] for each in beams) == pytest.approx(1, abs=0.01)
    place = service.get(f"/v1/ues/{UE}/location")
    np.testing.assert_allclose(
        [place[key] for key in ("x_m", "y_m", "vx_mps", "vy_mps")], expected.estimates.motion[LAST], atol=0.001
    )
    assert (place["ue"], place["time_s"], place["known"]) == (UE, DRIVES.reports.time_s[LAST], True)
    assert place["lat"] == pytest.approx(48.1 + place["y_m"] / 111_200, abs=1e-6)
    assert 0 <= place["age_s"] < 120


def test_advice_stays_within_the_hysteresis_while_the_ranking_moves(service):
    along = np.linspace(0, 160, 70)
    first, used = set(), set()
    for report in town.drive(51, paths=[np.column_stack((along, 160 - 0 * along))]).as_json():
        service.post([report])
        answer = service.get(f"/v1/ues/{report['ue']}/beams", cell="007", top=2)
        assert {each["cell"] for each in answer["beams"] + answer["measure"]} == {"007"}
        first.add(answer["beams"][0]["beam"])
        used.add(answer["use"]["beam"])
    assert len(first) > 2
    assert len(used) == 1


def test_the_trajectory_is_the_smoothed_window(service):
    points = service.get(f"/v1/ues/{UE}/trajectory")["points"]
    window = DRIVES.take(np.arange(LAST - 32, LAST + 1))
    assert [point["time_s"] for point in points] == window.reports.time_s.tolist()
    assert window.errors_m(np.array([[point["x_m"], point["y_m"]] for point in points])).mean() < 7


def test_csi_follows_its_seed_and_a_flood_of_it_is_refused_while_ingest_goes_on(service):
    same, again, other = (service.get(f"/v1/ues/{UE}/csi", seed=seed) for seed in (1, 1, 2))
    assert same["csi"] == again["csi"] != other["csi"]
    assert (len(same["csi"]), {each["cell"] for each in same["beams"]}) == (32, set(town.CELLS))
    with ThreadPoolExecutor(40) as pool:
        statuses = pool.map(lambda _: service.http.get(f"/v1/ues/{UE}/csi?samples=64").status_code, range(120))
        assert service.post([{"ue": "meanwhile", "beams": [BEAM]}])["accepted"] == 1
        assert set(statuses) == {200, 429}


def test_one_bad_report_never_fails_its_batch(service):
    good = {"ue": "mixed", "time_s": 5, "beams": [BEAM]}
    changes = [
        {"beams": [BEAM, BEAM | {"cell": 3}, BEAM | {"cell": "7"}, BEAM | {"beam": 8}, BEAM | {"beam": -1}]},
        {},
        {"time_s": 4},
        {"ue": ""},
        {"ue": "x" * 129},
        {"time_s": 1e300},
        {"time_s": float("nan")},
        {"beams": []},
        {"beams": [BEAM] * 513},
        {"beams": "none"},
        *(
            {"time_s": 6, "beams": [BEAM | {"rsrp_dbm": value}]}
            for value in (float("nan"), float("inf"), None, 0, -1e300)
        ),
    ]
    body = json.dumps({"reports": [good | change for change in changes]})
    assert service.http.post("/v1/reports", content=body, headers={"content-type": "application/json"}).json() == {
        "accepted": 1,
        "refused": {
            "duplicate": 1,
            "late": 1,
            "invalid_ue": 2,
            "invalid_time": 2,
            "no_beams": 1,
            "too_many_beams": 1,
            "malformed": 1,
            "invalid_rsrp": 5,
        },
        "dropped_beams": {"unknown_cell": 1, "unknown_beam": 2, "invalid_rsrp": 5},
        "wrong_fields": {"beams": "Input should be a valid list"},
    }
    assert service.get("/v1/ues/mixed/location")["time_s"] == 5
    assert service.metric("reports_refused_total", reason="invalid_rsrp") == 5


def test_unknown_fields_are_named_and_refused_only_where_reports_would_merge(service):
    own = [{"ue": f"own-{n}", "timestamp": n, "beams": [BEAM | {"sinr_db": 3}]} for n in range(2)]
    assert service.post(own) == {"accepted": 2, "refused": {}, "ignored_fields": {"timestamp": 2, "beams.sinr_db": 2}}
    answer = service.post([{"ue": "misspelt", "time": n, "beams": [BEAM | {"beam": n}]} for n in range(5)])
    assert (answer["accepted"], answer["refused"], answer["ignored_fields"]) == (1, {"malformed": 4}, {"time": 5})
    assert list(answer["wrong_fields"]) == ["time_s"]


def test_wrong_fields_are_named_in_the_answer_and_the_log(service):
    changes = ({"beams": [{"cell": "NE", "beam": 1, "rsrp": -80}]}, {"cells": None}, {"ranges": [{"cell": "NE"}]})
    answer = service.post([*({"ue": "wrong", "beams": [BEAM]} | change for change in changes), 7])
    assert (answer["accepted"], answer["refused"], answer["ignored_fields"]) == (1, {"malformed": 3}, {"beams.rsrp": 1})
    assert answer["wrong_fields"].keys() == {"beams.rsrp_dbm", "cells", "ranges.range_m", "reports"}
    assert "beams.rsrp_dbm: Field required" in service.log_path.read_text()


def test_a_body_without_its_content_type_is_told_so(service):
    answer = service.http.post("/v1/reports", data={"reports": "[]"})
    assert (answer.status_code, "Content-Type: application/json" in answer.json()["detail"]) == (422, True)


def test_a_report_from_the_future_does_not_lock_its_ue_out(service):
    times_s = (1000, 1000.2, 1300, 1000.4, 1000.6)
    assert [service.post([{"ue": "leap", "time_s": each, "beams": [BEAM]}])["accepted"] for each in times_s] == [1] * 5
    assert service.get("/v1/ues/leap/location")["time_s"] == 1000.6


@pytest.mark.parametrize("ue", ["a/b/location", "<b>Zoë & co?</b>", "{7}", "100%"])
def test_any_id_can_be_asked_for_and_forgotten_and_stays_out_of_logs_and_metrics(service, ue):
    path = f"/v1/ues/{quote(ue, safe='')}"
    service.post([{"ue": ue, "beams": [BEAM]}])
    assert service.get(f"{path}/location")["ue"] == ue
    assert [service.http.delete(path).status_code for _ in range(2)] == [204, 404]
    assert service.http.get(f"{path}/location").status_code == 404
    assert ue not in service.http.get("/ric/v1/metrics").text + service.log_path.read_text()


def test_ues_are_paged(service):
    everyone, seen, page = [each["ue"] for each in service.get("/v1/ues")["ues"]], [], service.get("/v1/ues", limit=2)
    while "next" in page:
        seen += page["ues"]
        page = service.get("/v1/ues", limit=2, after=page["next"])
    assert [each["ue"] for each in seen + page["ues"]] == everyone
    assert set(DRIVES.reports.ue_ids) <= set(everyone)


def test_the_map_answers_on_a_street_and_says_where_nothing_is_known(service):
    tile, true_dbm = service.get("/v1/map", x_m=41, y_m=79), town.true_rsrp_dbm(np.array([[40.0, 80.0]]))[0]
    assert (tile["x_m"], tile["y_m"], tile["known"]) == (40, 80, True)
    assert tile["beams"][0]["rsrp_dbm"] == pytest.approx(true_dbm.max(), abs=4)
    assert service.get("/v1/map", lat=tile["lat"], lon=tile["lon"]) == tile
    assert service.get("/v1/map", x_m=900, y_m=0).items() >= {"known": False, "beams": []}.items()
    best = tile["beams"][0]
    features = service.get("/v1/map/layer", cell=best["cell"], beam=best["beam"])["features"]
    middles = np.array([np.mean(each["geometry"]["coordinates"][0][:4], axis=0) for each in features])
    here = features[np.abs(middles - (tile["lon"], tile["lat"])).sum(axis=1).argmin()]
    assert here["properties"]["rsrp_dbm"] == pytest.approx(best["rsrp_dbm"], abs=0.06)


def test_site_health_and_config(service, engine):
    site = service.get("/v1/site")
    assert (site["model_version"], site["provider"]) == (engine.model.version, "CPUExecutionProvider")
    assert [cell["id"] for cell in site["cells"]] == list(town.CELLS)
    assert [service.get(f"/ric/v1/health/{probe}")["status"] for probe in ("alive", "ready")] == ["alive", "ready"]
    assert json.loads(service.get("/ric/v1/config")[0]["config"])["controls"]["learn"] is False


@pytest.mark.parametrize(
    ("method", "path", "body", "status"),
    [
        ("GET", "/v1/ues/nobody/beams", None, 404),
        ("GET", f"/v1/ues/{UE}/beams?cell=9", None, 404),
        ("GET", f"/v1/ues/{UE}/beams?ahead_s=nan", None, 422),
        ("GET", "/v1/map?x_m=1", None, 422),
        ("GET", "/v1/map?x_m=nan&y_m=inf", None, 422),
        ("GET", "/v1/map/layer?cell=NE&beam=8", None, 404),
        ("GET", "/nowhere", None, 404),
        ("GET", f"/v1/ues/{UE}", None, 404),
        ("GET", f"/v1/ues/{UE}/location/", None, 404),
        ("POST", "/v1/reports", b'{"reports": "\xff"}', 400),
        ("PUT", "/v1/site", None, 405),
        ("POST", "/v1/reports", "{", 422),
        pytest.param("POST", "/v1/reports", " " * 200_001, 413, id="too-large"),
        ("POST", "/v1/memory/rollback", '{"to": "../../model/memory"}', 404),
    ],
)
def test_errors_are_problems(service, method, path, body, status):
    answer = service.http.request(method, path, content=body, headers={"content-type": "application/json"})
    assert (answer.status_code, answer.headers["content-type"], answer.json()["status"]) == (
        status,
        "application/problem+json",
        status,
    )


def test_an_operator_can_freeze_export_and_roll_back(serve, tmp_path):
    service = serve()

    def layer():
        return service.get("/v1/map/layer", cell="NE", beam=3)

    trained = layer()
    service.post(town.drive(52).as_json())
    eventually(lambda: layer() != trained)
    assert service.http.post("/v1/memory/freeze").json().items() >= {"frozen": True, "learning": False}.items()
    learned, count = layer(), service.metric("reports_learned_total")
    service.post(town.drive(53).as_json())
    with tarfile.open(fileobj=io.BytesIO(service.http.get("/v1/memory/export").content)) as archive:
        archive.extractall(tmp_path / "exported", filter="data")
    assert (layer(), service.metric("reports_learned_total")) == (learned, count)
    exported, original = Model.load(tmp_path / "exported"), Model.load(tmp_path / "model")
    assert exported.training["adapted_from"] == original.version
    assert exported.memory.layers.visits.sum() > original.memory.layers.visits.sum()

    service.http.post("/v1/memory/rollback").raise_for_status()
    assert layer() == trained
    assert service.http.post("/v1/memory/resume").json()["learning"]


def test_a_changed_cell_shows_in_the_metrics(serve):
    def weakened(rsrp_dbm):
        rsrp_dbm[:, :8] -= 8
        return rsrp_dbm

    service = serve()
    for seed in range(54, 66):  # More reports after the verdict would end the relearning.
        service.post(town.drive(seed, ues=4, change=weakened).as_json())
        if service.http.post("/v1/memory/resume").json()["cells"][0]["relearning"]:  # That applies all evidence first.
            break
    eventually(lambda: service.metric("cell_relearning", cell="NE") == 1)
    assert [service.metric("cell_drift_score", cell=cell) >= 1 for cell in town.CELLS] == [True, False, False, False]
