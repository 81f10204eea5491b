import json
import shutil
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pyarrow.parquet
import pytest

from tests import town
from tests.ran.messages import encoders
from tests.ran.messages.encoders import cell
from tests.servers import eventually
from tests.tools import train
from xapp.client import Beam, Client, Cue, Report
from xapp.data.files import recording as recording_module
from xapp.data.files.recording import Recording, table_of
from xapp.data.files.site_folder import read_site_folder
from xapp.engine.model import Model

BEAM = {"cell": "NE", "beam": 1, "rsrp_dbm": -80}


def recorded(folder, name):
    return pyarrow.parquet.read_table(folder / f"{name}.parquet").to_pylist()


def test_a_service_with_no_model_records_each_report_once(serve, tmp_path):
    drives, folder = town.drive(71, ues=10, reports=60), tmp_path / "recording"
    service = serve("--record", folder, "--record-only")
    reports = [report | {"cue": {"x_m": 1, "y_m": 2, "sigma_m": 5}} for report in drives.as_json()]
    assert service.post(reports)["accepted"] == 600
    assert service.post(reports[:50])["accepted"] == 50
    assert service.http.get("/ric/v1/health/ready").status_code == 200
    assert "only records" in service.http.get("/v1/site").json()["detail"]
    service.stop()
    data = read_site_folder(folder)
    assert (len(data.reports), len(data.reports.beam), len(data.cues)) == (600, len(drives.reports.beam), 600)


def test_it_records_unknown_cells_cell_levels_and_every_kind_of_cue(serve, tmp_path):
    folder = tmp_path / "recording"
    service = serve("--record", folder)
    stranger = {"ue": "007", "time_s": 1, "beams": [BEAM | {"cell": "new"}, BEAM | {"rsrp_dbm": 5}], "cue": {"x_m": 1}}
    assert service.post([stranger, {"ue": "007", "time_s": 2, "cue": {"x_m": 1, "y_m": 2}}]) == {
        "accepted": 1,
        "refused": {"unknown_cell": 1},
        "dropped_beams": {"unknown_cell": 1, "invalid_rsrp": 1},
        "dropped_cues": 1,
    }
    raw = encoders.rrc(cell(127, 70), cell(900, 60, [(2, 60)]), location=encoders.location(48.101, 11.5, 10))
    with Client(service.target, node="gnb") as client:
        typed = Report(ue="007", time_s=4, beams=[Beam(**BEAM)], cue=Cue(x_m=0, y_m=0, sigma_m=3))
        assert client.send([Report(ue="1", time_s=3, rrc=raw), typed]).accepted == 2
    eventually(lambda: service.metric("recorded_rows_total", outcome="written") == 7)
    assert sorted(tuple(row.values()) for row in recorded(folder, "reports")) == [
        (1, "007", "new", 1, -80),
        (3, "gnb:1", "900", 2, -96.5),
        (3, "gnb:1", "NE", None, -86.5),
        (4, "007", "NE", 1, -80),
    ]
    data = read_site_folder(folder)
    assert [each.id for each in data.site.cells] == [*town.CELLS, "900", "new"]
    np.testing.assert_allclose(data.cues.position_m, [[1, 2], [0, 0], [0, 111]], atol=1.5)


def test_a_site_file_names_the_pcis_of_a_recording(serve, tmp_path):
    (tmp_path / "cells.json").write_text(json.dumps({"cells": [{"id": "roof", "pci": 5}]}))
    service = serve("--record", tmp_path / "recording", "--record-only", "--site", tmp_path / "cells.json")
    with Client(service.target, node="gnb") as client:
        assert client.send([Report(ue="1", rrc=encoders.rrc(cell(5, 70, [(3, 70)])))]).accepted == 1
    service.stop()
    assert [(each.id, each.pci, each.beams) for each in read_site_folder(tmp_path / "recording").site.cells] == [
        ("roof", 5, 4)
    ]


def record_connections(recording, rng, start_s, count):
    """Each has ten reports, with a handover after the fifth. Every 30th has a cue at its end."""
    names = [f"{start_s}-{number}" for number in range(count)]
    ues, cued = [f"{name}{leg}" for name in names for leg in "aaaaabbbbb"], [f"{name}b" for name in names[::30]]
    time_s, rows = start_s + np.tile(np.arange(10.0), count), 10 * count
    levels = (["c"] * rows, rng.integers(8, size=rows), rng.normal(-90, 5, rows).astype("f4"))
    tables = {
        "reports": (time_s, ues, *levels),
        "handovers": (time_s[5::10], ues[5::10], ues[4::10]),
        "cues": ([start_s + 9.0] * len(cued), cued, *([[1.0] * len(cued)] * 2), *([[None] * len(cued)] * 3)),
    }
    recording.append({name: table_of(name, columns) for name, columns in tables.items()})


def test_a_full_recording_keeps_the_newest_reports_and_a_sample_of_each_hour(tmp_path, monkeypatch):
    """It has room for about 16 samples."""
    hours, now_s, rng = 22, 0, np.random.default_rng(0)
    monkeypatch.setattr(
        recording_module, "datetime", SimpleNamespace(now=lambda zone: datetime.fromtimestamp(now_s, zone))
    )
    replicas = [Recording(tmp_path, 400_000) for _ in range(2)]
    for turn, now_s in enumerate(range(0, 3600 * hours, 900)):
        record_connections(replicas[turn % 2], rng, now_s, 600)
        assert sum(path.stat().st_size for path in tmp_path.glob("*/*")) < 480_000
    data = read_site_folder(tmp_path)
    time_s, sizes = data.reports.time_s, np.bincount(data.reports.ue)
    kept_hours = np.unique(time_s // 3600).tolist()
    assert 1 <= kept_hours[0] <= 8
    assert kept_hours == list(range(int(kept_hours[0]), hours))
    assert (time_s >= now_s).sum() == 6000
    assert (sizes == 10).mean() > 0.9
    sampled = time_s < 3600 * (hours - 4)
    assert sampled.sum() < 0.1 * 24_000 * (hours - 4)
    assert 0.3 < np.isin(data.reports.ue[sampled], data.cues.ue).mean() < 0.7


def test_rows_wait_while_the_folder_cannot_be_written(serve, tmp_path):
    service = serve("--record", tmp_path / "recording")
    (tmp_path / "recording" / "reports.parquet").write_text("in the way")
    assert service.post([{"ue": "a", "time_s": 1, "beams": [BEAM]}])["accepted"] == 1
    eventually(lambda: "cannot be written" in service.log_path.read_text())
    (tmp_path / "recording" / "reports.parquet").unlink()
    eventually(lambda: service.metric("recorded_rows_total", outcome="written"))
    assert len(recorded(tmp_path / "recording", "reports")) == 1


@pytest.mark.trains
@pytest.mark.usefixtures("one_trial_encoder")
def test_a_new_model_replaces_the_current_one_only_if_it_is_no_worse(model_folder, tmp_path):
    current = Model.load(model_folder)
    current.save(tmp_path / "model")
    little = town.drive(72, ues=4, reports=30).write(tmp_path / "little", 20)
    assert "The new one is worse in" in train(little, "--out", tmp_path / "model", "--effort", 0.02, "--if-no-worse")
    assert Model.load(tmp_path / "model").version == current.version
    turned = town.drive(73, ues=24, reports=80, change=lambda rsrp_dbm: rsrp_dbm[:, ::-1]).write(
        tmp_path / "turned", 10
    )
    assert "Wrote model" in train(turned, "--out", tmp_path / "model", "--effort", 0.03, "--if-no-worse")
    assert Model.load(tmp_path / "model").version != current.version


def test_stray_cues_and_a_cues_file_stop_neither_training_nor_recording(serve, tmp_path):
    folder = tmp_path / "recording"
    folder.mkdir()
    (folder / "cues.csv").write_text("time_s,ue,lat,lon\n1,a,48,11\n")
    service = serve("--record", folder, "--record-only")
    cues = [{"lat": 48.001, "lon": 11}, {"x_m": 1, "y_m": 2}]
    service.post(
        [{"ue": "a", "time_s": 2 + n, "beams": [BEAM, BEAM | {"beam": 255}], "cue": cue} for n, cue in enumerate(cues)]
    )
    service.post([{"ue": "typo", "cue": cues[0]}])
    service.stop()
    data = read_site_folder(folder)
    assert (data.cues.time_s.tolist(), data.site.cells[0].beams) == ([1, 2], 2)


def test_a_model_that_is_copied_in_slowly_is_taken_up_when_it_is_whole(serve, model_folder, tmp_path):
    service = serve("--model", tmp_path / "own", "--await-model")
    assert service.get("/v1/site")["name"] == "san-francisco"
    shutil.copytree(model_folder, tmp_path / "own", ignore=shutil.ignore_patterns("tracker.npz"))
    eventually(lambda: service.metric("model_loads_total", outcome="refused"))
    shutil.copy(model_folder / "tracker.npz", tmp_path / "own")
    eventually(lambda: service.get("/v1/site")["name"] == "<town>")
