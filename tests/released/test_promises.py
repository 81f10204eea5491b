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
from tests.released.record import mean_errors_m
from xapp.data.files.model_folder import FORMAT_VERSION, read_model_folder
from xapp.data.files.site_folder import read_site_folder
from xapp.engine.engine import Engine
from xapp.engine.model import Model

RELEASES = sorted(Path(__file__).parent.glob("v[0-9]*"))
OPENAPI = json.loads((RELEASES[0] / "openapi.json").read_text())
# The first release did not record its own mean errors on the drives of `mean_errors_m`.
FIRST_ERRORS_M = {"live": 2.633, "smoothed": 2.409, "anchors": 3.855}
# Reports, cues and reports with a range, and then the connections that they form.
RECORDED = {"v1": (480, 480, 0, 8), "v2": (523, 523, 523, 8)}


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def answers(release):
    return json.loads((release / "answers.json").read_text())


def test_todays_format_is_among_the_releases():
    assert [folder.name for folder in RELEASES] == [f"v{number}" for number in range(1, FORMAT_VERSION + 1)]


def test_no_flag_variable_metric_or_python_name_is_gone(release):
    now = surface()
    for kind, names in json.loads((release / "surface.json").read_text()).items():
        assert set(names) <= set(now[kind])


def test_no_route_has_changed(serve):
    now = serve().get("/openapi.json")
    for release in RELEASES:
        assert list(breaks(json.loads((release / "openapi.json").read_text()), now)) == []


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


def assert_has_the_learned_memory(service, answers):
    tile = service.get("/v1/map", **answers["point"])
    levels, expected = (
        {(beam["cell"], beam["beam"]): beam["rsrp_dbm"] for beam in each["beams"]} for each in (tile, answers["tile"])
    )
    assert levels == pytest.approx(expected, abs=0.1)
    assert tile["evidence"] == pytest.approx(answers["tile"]["evidence"], abs=0.1)


def test_a_model_and_state_folder_open_whole(release, answers, serve, tmp_path):
    shutil.copytree(release / "state", tmp_path / "state")
    service = serve("--model", release / "model")
    assert service.get("/v1/site")["model_version"] == answers["memory"]["model_version"]
    assert {path.stem for path in release.glob("state/*/*/*Z.npz")} < set(service.get("/v1/memory")["saved"])
    assert_has_the_learned_memory(service, answers)
    service.http.post("/v1/memory/rollback").raise_for_status()
    with pytest.raises(AssertionError):
        assert_has_the_learned_memory(service, answers)


def test_redis_data_opens_whole_and_its_tracks_go_on(release, answers, serve, redises):
    server = redises.single()
    for command in json.loads(gzip.decompress((release / "redis.json.gz").read_bytes())):
        server.client.execute_command(*map(base64.b64decode, command))
    service, before = serve("--model", release / "model", "--redis", server.url), answers["location"]
    assert service.get(f"/v1/ues/{before['ue']}/location") | {"age_s": 0} == before | {"age_s": 0}
    assert_has_the_learned_memory(service, answers)
    assert service.post(answers["reports"]) == {"accepted": len(answers["reports"]) - 1, "refused": {"duplicate": 1}}
    points = service.get(f"/v1/ues/{before['ue']}/trajectory")["points"]
    assert len(points) == 33
    assert np.hypot(*np.subtract([points[-1]["x_m"], points[-1]["y_m"]], answers["true_m"])) < 12


def test_a_recording_opens_whole(release):
    data = read_site_folder(release / "recording")
    reports, ranged = data.reports, (data.reports.aiding.range_cell[:, 0] >= 0).sum()
    assert [cell.id for cell in data.site.cells] == list(town.CELLS)
    assert (len(reports), len(data.cues), ranged, len(set(reports.ue))) == RECORDED[release.name]


def test_a_model_answers_no_worse_and_keeps_its_format(release, answers, tmp_path):
    """The bounds are that release's own mean errors, with 2% for the tracker's noise."""
    engine, then_m = Engine(Model.load(release / "model")), answers.get("mean_errors_m", FIRST_ERRORS_M)
    for name, now_m in mean_errors_m(engine).items():
        assert now_m < 1.02 * then_m[name]
    engine.model.save(tmp_path / "copy")
    assert f"v{read_model_folder(tmp_path / 'copy').format_version}" == release.name
    np.testing.assert_array_equal(Model.load(tmp_path / "copy").memory.layers.mean_dbm, engine.memory.layers.mean_dbm)
