import base64
import copy
import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests import town
from tests.released.interface import breaks, surface
from xapp.data.files.model_folder import read_model_folder
from xapp.data.files.site_folder import read_site_folder
from xapp.engine.engine import Engine
from xapp.engine.model import Model
from xapp.engine.offline import Question, locate

HERE = Path(__file__).parent
OPENAPI, ANSWERS = (json.loads((HERE / name).read_text()) for name in ("openapi.json", "v1/answers.json"))


def test_no_flag_variable_metric_or_python_name_is_gone():
    now = surface()
    for kind, names in json.loads((HERE / "surface.json").read_text()).items():
        assert set(names) <= set(now[kind])


def test_no_route_has_changed(serve):
    assert list(breaks(OPENAPI, serve().get("/openapi.json"))) == []


@pytest.mark.parametrize(
    ("change", "is_break"),
    [
        (lambda paths, schemas: paths.pop("/v1/site"), True),
        (lambda paths, schemas: paths["/v1/ues"]["get"]["parameters"].pop(), True),
        (lambda paths, schemas: paths["/v1/ues"]["get"]["parameters"][0]["schema"].update(maximum=10), True),
        (lambda paths, schemas: paths["/v1/ues"]["get"]["parameters"].append({"name": "x", "required": True}), True),
        (lambda paths, schemas: schemas["Location"]["properties"]["x_m"].update(type="string"), True),
        (lambda paths, schemas: schemas["Report"]["required"].append("time_s"), True),
        (lambda paths, schemas: paths["/v1/ues"]["get"]["parameters"][0]["schema"].update(maximum=9999), False),
        (lambda paths, schemas: schemas["Location"]["properties"].update(z_m={"type": "number"}), False),
        (lambda paths, schemas: paths["/v1/site"]["get"].update(description="Reworded."), False),
    ],
)
def test_a_break_is_told_from_an_addition(change, is_break):
    changed = copy.deepcopy(OPENAPI)
    change(changed["paths"], changed["components"]["schemas"])
    assert any(breaks(OPENAPI, changed)) == is_break


def assert_has_the_learned_memory(service):
    tile = service.get("/v1/map", **ANSWERS["point"])
    levels, expected = (
        {(beam["cell"], beam["beam"]): beam["rsrp_dbm"] for beam in each["beams"]} for each in (tile, ANSWERS["tile"])
    )
    assert levels == pytest.approx(expected, abs=0.1)
    assert tile["evidence"] == pytest.approx(ANSWERS["tile"]["evidence"], abs=0.1)


def test_a_version_1_model_and_state_folder_open_whole(serve, tmp_path):
    shutil.copytree(HERE / "v1" / "state", tmp_path / "state")
    service = serve("--model", HERE / "v1" / "model")
    assert service.get("/v1/site")["model_version"] == ANSWERS["memory"]["model_version"]
    assert set(ANSWERS["memory"]["saved"]) <= set(service.get("/v1/memory")["saved"])
    assert_has_the_learned_memory(service)
    service.http.post("/v1/memory/rollback").raise_for_status()
    with pytest.raises(AssertionError):
        assert_has_the_learned_memory(service)


def test_version_1_redis_data_opens_whole_and_its_tracks_go_on(serve, redises):
    server = redises.single()
    for command in json.loads(gzip.decompress((HERE / "v1" / "redis.json.gz").read_bytes())):
        server.client.execute_command(*map(base64.b64decode, command))
    service, before = serve("--model", HERE / "v1" / "model", "--redis", server.url), ANSWERS["location"]
    assert service.get(f"/v1/ues/{before['ue']}/location") | {"age_s": 0} == before | {"age_s": 0}
    assert_has_the_learned_memory(service)
    assert service.post(ANSWERS["reports"]) == {"accepted": len(ANSWERS["reports"]) - 1, "refused": {"duplicate": 1}}
    points = service.get(f"/v1/ues/{before['ue']}/trajectory")["points"]
    assert len(points) == 33
    assert np.hypot(*np.subtract([points[-1]["x_m"], points[-1]["y_m"]], ANSWERS["true_m"])) < 12


def test_a_version_1_recording_opens_whole():
    data = read_site_folder(HERE / "v1" / "recording")
    assert ([cell.id for cell in data.site.cells], len(data.reports), len(data.cues)) == (list(town.CELLS), 480, 480)


def test_a_version_1_model_answers_no_worse_and_keeps_its_format(tmp_path):
    """The bounds are that release's own mean errors on these drives, with 2% for the tracker's noise."""
    engine, drives = Engine(Model.load(HERE / "v1" / "model")), town.drive(12, ues=60)
    for question, then_m in (
        (Question(), 2.633),
        (Question(smoothed=True), 2.409),
        (Question(anchors_only=True), 3.855),
    ):
        assert drives.errors_m(locate(engine, drives.reports, question).estimates.position_m).mean() < 1.02 * then_m
    engine.model.save(tmp_path / "copy")
    assert read_model_folder(tmp_path / "copy").format_version == 1
    np.testing.assert_array_equal(Model.load(tmp_path / "copy").memory.layers.mean_dbm, engine.memory.layers.mean_dbm)
