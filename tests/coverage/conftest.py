import shutil
from dataclasses import replace
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.parquet
import pytest

from tests.tools import ROOT
from xapp.coverage.output.folder import write_folder
from xapp.coverage.survey import Criteria, survey
from xapp.data.files.model_folder import read_model_folder, write_model_folder
from xapp.engine.engine import Engine
from xapp.engine.model import Model

# Two cells are renamed to what a spreadsheet would run, and to what a page or a KML file would take for markup.
NAMES = {"14": "=1+1", "11": '</script><img src=x onerror="document.title=1">&'}


@pytest.fixture(scope="session")
def district(tmp_path_factory):
    """The shipped district's model and sample with those names, and their report on 100 m squares."""
    folder, stored = tmp_path_factory.mktemp("coverage"), read_model_folder(ROOT / "models/district")
    site = stored.description["site"]
    site = site | {"cells": [cell | {"id": NAMES.get(cell["id"], cell["id"])} for cell in site["cells"]]}
    write_model_folder(folder / "model", replace(stored, description=stored.description | {"site": site}))
    shutil.copytree(ROOT / "models/district-sample", folder / "sample")
    for path in (folder / "sample/reports.parquet", folder / "sample/ranges.parquet"):
        table = pyarrow.parquet.read_table(path)
        cells = [NAMES.get(str(cell), str(cell)) for cell in table["cell"].to_pylist()]
        pyarrow.parquet.write_table(table.drop("cell").append_column("cell", pa.array(cells)), path)
    engine = Engine(Model.load(folder / "model"))
    found = survey(engine, folder / "sample", Criteria(weak_dbm=-85, min_ues=3, square_m=100))
    tables = write_folder(folder / "out", found, None, engine.model.version)
    paths = {name: folder / name for name in ("model", "sample", "out")}
    return SimpleNamespace(engine=engine, survey=found, tables=tables, names=NAMES, **paths)
