import json
import re

import numpy as np
import pyarrow.parquet
import pytest

from tests import town
from tests.forking import beammap
from tests.servers import free_port
from xapp.cli.main import app
from xapp.engine.model import Model


@pytest.fixture(scope="module")
def drives():
    return town.drive(80, ues=4, reports=60)


@pytest.fixture(scope="module")
def test_dir(drives, tmp_path_factory):
    return drives.write(tmp_path_factory.mktemp("test"), 20, truth=True)


def test_evaluate_agrees_with_scoring_what_locate_writes(model_folder, drives, test_dir, tmp_path):
    located = beammap(
        "locate", model_folder, test_dir / "reports.parquet", "--beams", "--out", tmp_path / "live.parquet"
    )
    assert "runs on the CPU" in located.stderr or "runs on CUDA" in located.stderr
    table = pyarrow.parquet.read_table(tmp_path / "live.parquet")
    assert table.column_names[:8] == ["time_s", "ue", "x_m", "y_m", "radius95_m", "lat", "lon", "rsrp_NE_0"]
    assert table.column_names[-1] == "probability_indoor"
    numbers = np.column_stack(table.columns[2:-1])
    assert beammap("evaluate", model_folder, test_dir, "--out", tmp_path).returncode == 0
    figures = json.loads((tmp_path / "figures.json").read_text())
    assert figures["live"]["mean_m"] == pytest.approx(drives.errors_m(numbers[:, :2]).mean(), abs=0.001)
    assert figures["live"]["rmse_db"] == pytest.approx(
        np.sqrt(((numbers[:, 5:] - drives.true_dbm) ** 2).mean()), abs=0.01
    )
    assert 0.75 < figures["diffusion"]["inside_interval90"] < 0.98
    page = (tmp_path / "report.html").read_text()
    assert (page.count('src="data:image/png'), page.count("src="), "<town>" in page, "&lt;town&gt;" in page) == (
        4,
        4,
        False,
        True,
    )


def test_evaluate_without_truth(model_folder, drives, tmp_path):
    assert "Hidden beams" in beammap("evaluate", model_folder, drives.write(tmp_path, 20), "--out", tmp_path).stdout
    figures = json.loads((tmp_path / "figures.json").read_text())
    check = figures["without_truth"]
    assert "live" not in figures
    assert check["hidden_beam_rmse_db"] < check["no_map_rmse_db"] / 2
    assert check["cue_distance_m"] == pytest.approx(check["cue_noise_m"], rel=0.2)
    assert check["coverage"] > 0.95


def test_adapt(model_folder, test_dir, tmp_path):
    assert "flagged as changed: none" in beammap("adapt", model_folder, test_dir, "--out", tmp_path / "later").stdout
    assert Model.load(tmp_path / "later").training["adapted_from"] == Model.load(model_folder).version


def test_add_cells(model_folder, tmp_path):
    (tmp_path / "new.json").write_text(json.dumps({"cells": [{"id": "new", "beams": 4, "x_m": 80, "y_m": 200}]}))
    assert (
        "Added cells: new" in beammap("add-cells", model_folder, tmp_path / "new.json", "--out", tmp_path / "m").stdout
    )
    assert list(Model.load(tmp_path / "m").site.cell_index) == [*town.CELLS, "new"]


def test_replay(serve, test_dir):
    service = serve()
    assert (
        beammap("replay", test_dir / "reports.parquet", "--to", service.target, "--speed", 0).stdout
        == "240 reports accepted\n"
    )
    assert len(service.get("/v1/ues")["ues"]) == 4
    for arguments, message in (
        (["--http-port", service.url.rpartition(":")[2]], "already in use"),
        ([], "another beammap is using it"),
    ):
        with pytest.raises(Exception, match=f"beammap: .*{message}"):
            serve(*arguments)


def test_the_demo_scores_the_shipped_model():
    printed = beammap("demo", "--seconds", 4).stdout
    assert float(re.search(r"([\d.]+) m median", printed)[1]) < 5
    assert int(re.search(r"first choice in (\d+)%", printed)[1]) > 70
    assert "curl 'http://127.0.0.1:" in printed


def test_the_demo_shows_an_operators_network():
    printed = beammap("demo", "--site", "district", "--seconds", 4).stdout
    assert float(re.search(r"([\d.]+) m median", printed)[1]) < 45
    assert int(re.search(r"told rightly in (\d+)%", printed)[1]) > 70


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train {tmp}/absent --out {tmp}/m", "absent: is not a folder"),
        ("train {test} --out {test}", "which is no part of a model"),
        ("locate {test} {reports} --out {tmp}/p.csv", "is not a model folder"),
        ("locate {model} {tmp}/absent.csv --out {tmp}/p.csv", "absent.csv: cannot be read"),
        ("locate {model} {reports} --out {tmp}/p.txt", "name a .parquet, .csv or .geojson"),
        ("locate {model} {reports} --out {reports}", "is the reports file"),
        ("locate {model} {test} --out {test}/truth.parquet", "is a table of the reports' folder"),
        ("locate {model} {tmp} --out {tmp}/p.csv", "has no reports.parquet or reports.csv"),
        ("locate {model} {reports} --out {tmp}/p.csv --ahead nan", "from 0 to 10"),
        ("locate {model} {reports} --out {tmp}/p.csv --ahead 1 --smoothed", "does not go with"),
        ("locate {model} {reports} --out {tmp}/p.csv --device cuda", "CUDA cannot be used"),
        ("serve --model {model} --state-dir {tmp} --http-port 0 --device cuda", "CUDA cannot be used"),
        ("serve --state-dir {tmp} --http-port 0 --redis redis://127.0.0.1:{port}", "--redis: cannot use the server"),
        ("serve --gap-s -1", "gap_s: Input should be greater than 0"),
        ("replay {reports} --to 127.0.0.1:{port} --patience-s 0.5", "did not take the reports"),
    ],
)
def test_a_mistake_ends_in_one_plain_message(model_folder, test_dir, tmp_path, command, message):
    if "cuda" in command and pytest.importorskip("torch").cuda.is_available():
        pytest.skip("this machine has CUDA")
    places = {
        "model": model_folder,
        "test": test_dir,
        "reports": test_dir / "reports.parquet",
        "tmp": tmp_path,
        "port": free_port(),
    }
    result = beammap(*(word.format(**places) for word in command.split()))
    assert result.returncode == 1
    assert message in result.stderr.splitlines()[-1]
    assert "Traceback" not in result.stderr


def test_every_command_shows_an_example():
    assert all(f"Example: beammap {each.name}" in each.callback.__doc__ for each in app.registered_commands)
