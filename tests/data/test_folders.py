import csv
import json

import numpy as np
import pytest

from tests import town
from xapp.data.errors import InputError
from xapp.data.files.model_folder import ModelFiles, read_model_folder, write_model_folder
from xapp.data.files.predictions import write_predictions
from xapp.data.files.site_folder import read_site_folder
from xapp.data.reports import Reports

MODEL = ModelFiles({"site": "somewhere"}, {"graph.onnx": b"weights"})


@pytest.mark.parametrize("reporting", ["probed", "strongest"])
def test_a_site_without_site_json_is_worked_out(tmp_path, reporting):
    (town.drive(3, reporting=reporting).write(tmp_path) / "site.json").unlink()
    site = read_site_folder(tmp_path).site
    assert site.reporting == reporting
    assert {cell.id: cell.beams for cell in site.cells} == dict.fromkeys(town.CELLS, town.BEAMS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"grid": 5}', "grid: Extra inputs"),
        ('{"cells": [{"id": 1, "beams": 2}, {"id": "1", "beams": 2}]}', "appear twice: 1"),
        ('{"cells": [{"id": 1, "beams": 2, "x_m": 4}]}', "half a position"),
        ('{\n"name": }', "line 2: is not valid JSON"),
    ],
)
def test_a_bad_site_json_names_its_fault(tmp_path, content, message):
    (town.drive(3, ues=1).write(tmp_path) / "site.json").write_text(content)
    with pytest.raises(InputError, match=message):
        read_site_folder(tmp_path)


def test_a_model_replaces_a_model_but_never_other_files(tmp_path):
    write_model_folder(tmp_path / "model", ModelFiles({}, {"old.onnx": b"old"}))
    write_model_folder(tmp_path / "model", MODEL)
    assert read_model_folder(tmp_path / "model") == MODEL
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["graph.onnx", "manifest.json", "model"]
    (tmp_path / "model" / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"holds notes\.txt"):
        write_model_folder(tmp_path / "model", MODEL)
    assert (tmp_path / "model" / "notes.txt").read_text() == "mine"


def test_a_damaged_or_newer_model_is_refused(tmp_path):
    write_model_folder(tmp_path, MODEL)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    for change, message in (({"format_version": 3}, "newer beammap"), ({"model": {}}, "changed after training")):
        (tmp_path / "manifest.json").write_text(json.dumps(manifest | change))
        with pytest.raises(InputError, match=message):
            read_model_folder(tmp_path)
    (tmp_path / "graph.onnx").write_bytes(b"weighty")
    with pytest.raises(InputError, match=r"graph\.onnx: does not match its checksum"):
        read_model_folder(tmp_path)


def test_ids_stay_text_in_a_spreadsheet(tmp_path):
    ids, each = ["=1+1", "007", "+4917", 'a,"b"'], np.arange(4)
    reports = Reports.from_rows(ids, each, np.zeros(4), each, np.full(4, -80.0))
    write_predictions(tmp_path / "out.csv", town.site(), reports, np.zeros((4, 2)), np.ones(4), np.zeros(4), None)
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["ue"] for row in rows] == ["'=1+1", "007", "+4917", 'a,"b"']
    assert (rows[0]["lat"], rows[0]["lon"]) == ("48.1", "11.5")
