import os
import shutil
from unittest import mock

import numpy as np
import pytest
from filelock import FileLock
from hypothesis import settings

from benchmarks.network.site import write_site
from tests import town
from tests.kernels import load_kernels
from tests.servers import Redises, Replica
from tests.tools import ROOT
from xapp.data.files.site_folder import read_site_folder
from xapp.engine.engine import Engine
from xapp.engine.model import Model

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# Their tests that need no model use no kernel either, and make up `make quick`.
QUICK_FOLDERS = ("benchmarks", "data", "evaluation", "importing", "networks", "ran", "store")
MODELS = {"model_folder", "phone_model_folder", "operator_folder"}
FEW_REPORTS = "xapp.training.self_localization.map_first.FEW_REPORTS"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker starts on the longest training while the others do the quick tests. The longest files come next."""
    for item in items:
        slow = item.get_closest_marker("trains") or MODELS & set(item.fixturenames)
        if item.path.relative_to(ROOT / "tests").parts[0] in QUICK_FOLDERS and not slow:
            item.add_marker(pytest.mark.quick)
        else:
            item.fixturenames.insert(0, "compiled_kernels")
    slow_files = {item.path for item in items if not item.get_closest_marker("quick")}
    training_files = {item.path for item in items if item.get_closest_marker("trains")}
    first = ROOT / "tests/engine/test_operator_network.py"
    items.sort(key=lambda item: (item.path != first, item.path in slow_files, item.path not in training_files))


def shared_path(tmp_path_factory, name):
    """The same for all of pytest's workers."""
    base = tmp_path_factory.getbasetemp()
    return (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / name


@pytest.fixture(scope="session")
def compiled_kernels():
    load_kernels()


@pytest.fixture
def one_trial_encoder(monkeypatch):
    """Training in this process leaves one fold out, as on a large site, and not each of four in turn."""
    monkeypatch.setattr(FEW_REPORTS, 0)


def trained_once(tmp_path_factory, name, write_site, effort):
    """A model beside its site, trained by whichever of pytest's workers needs it first."""
    folder = shared_path(tmp_path_factory, name)
    with FileLock(f"{folder}.lock"):
        if not (folder / "model").exists():
            from xapp.training.pipeline import Plan, train  # Loading torch takes seconds, which quick tests save.

            write_site(folder)
            with mock.patch(FEW_REPORTS, 0):
                train(read_site_folder(folder / "train"), folder / "model", Plan(effort=effort))
    return folder / "model"


@pytest.fixture(scope="session")
def model_folder(tmp_path_factory):
    """The town, trained from scratch on probed beams and a 20 m cue for every report."""
    return trained_once(tmp_path_factory, "probed", lambda at: town.drive(0, ues=48).write(at / "train", 20), 0.25)


@pytest.fixture(scope="session")
def phone_model_folder(tmp_path_factory):
    """The town as phones report it, with a cue every 4 s on a third of the drives."""
    drives = town.drive(1, ues=72, reporting="strongest")
    cued = (drives.reports.ue % 3 == 0) & (np.arange(len(drives.reports)) % 10 == 0)
    return trained_once(tmp_path_factory, "strongest", lambda at: drives.write(at / "train", 10, cued), 0.3)


@pytest.fixture(scope="session")
def operator_folder(tmp_path_factory):
    """A small operator's network: its `train` and `test` folders, `record-faults.json`, and a `model` of it."""
    return trained_once(tmp_path_factory, "operator", lambda at: write_site(at, 900.0, 500, 3, 120, 0.25), 0.4).parent


@pytest.fixture
def engine(model_folder):
    return Engine(Model.load(model_folder))


@pytest.fixture
def phone_engine(phone_model_folder):
    return Engine(Model.load(phone_model_folder))


@pytest.fixture
def redises(tmp_path):
    servers = Redises(tmp_path)
    yield servers
    servers.stop()


@pytest.fixture
def serve(tmp_path, model_folder):
    """Starts `beammap serve` on a copy of the town's model, in tmp_path / "model"."""
    shutil.copytree(model_folder, tmp_path / "model")
    started = []

    def start(*arguments, state="state", **variables):
        arguments = ["--model", tmp_path / "model", "--state-dir", tmp_path / state, *map(str, arguments)]
        started.append(Replica(tmp_path / f"service-{len(started)}.log", arguments, variables))
        return started[-1]

    yield start
    for replica in started:
        replica.stop()
        assert "Traceback" not in replica.log_path.read_text()
