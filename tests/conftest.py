import os
import shutil

import numpy as np
import pytest
from filelock import FileLock
from hypothesis import settings

from benchmarks.network.site import write_site
from tests import town
from tests.servers import Redises, Replica
from xapp.data.files.site_folder import read_site_folder
from xapp.engine.engine import Engine
from xapp.engine.model import Model

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def trained_once(tmp_path_factory, name, write_site, effort):
    """A model beside its site, trained by whichever of pytest's workers needs it first."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / name
    with FileLock(f"{folder}.lock"):
        if not (folder / "model").exists():
            from xapp.training.pipeline import Plan, train  # Loading torch takes seconds, which quick tests save.

            write_site(folder)
            train(read_site_folder(folder / "train"), folder / "model", Plan(effort=effort))
    return folder / "model"


@pytest.fixture(scope="session")
def model_folder(tmp_path_factory):
    """The town, trained from scratch on probed beams and a 20 m cue for every report."""
    return trained_once(tmp_path_factory, "probed", lambda at: town.drive(0, ues=48).write(at / "train", 20), 0.25)


@pytest.fixture(scope="session")
def phone_model_folder(tmp_path_factory):
    """The town as phones report it, with a cue every 4 s on a third of the drives."""
    drives = town.drive(1, ues=90, reporting="strongest")
    cued = (drives.reports.ue % 3 == 0) & (np.arange(len(drives.reports)) % 10 == 0)
    return trained_once(tmp_path_factory, "strongest", lambda at: drives.write(at / "train", 10, cued), 0.3)


@pytest.fixture(scope="session")
def operator_folder(tmp_path_factory):
    """A small operator's network: its `train` and `test` folders, `record-faults.json`, and a `model` of it."""
    return trained_once(tmp_path_factory, "operator", lambda at: write_site(at, 900.0, 1200, 3, 120), 0.4).parent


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
