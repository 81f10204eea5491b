import shutil

import numpy as np
import pytest
from hypothesis import settings

from tests import town
from tests.servers import Redises, Replica
from xapp.data.site_folder import read_site_folder
from xapp.engine.engine import Engine
from xapp.engine.model import Model
from xapp.training.pipeline import Plan, train

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def model_folder(tmp_path_factory):
    """The town, trained from scratch on probed beams and a 20 m cue for every report."""
    folder = tmp_path_factory.mktemp("probed")
    train(read_site_folder(town.drive(0, ues=48).write(folder / "site", 20)), folder / "model", Plan(effort=0.5))
    return folder / "model"


@pytest.fixture(scope="session")
def phone_model_folder(tmp_path_factory):
    """The town as phones report it, with a cue every 4 s on a third of the drives."""
    folder, drives = tmp_path_factory.mktemp("strongest"), town.drive(1, ues=90, reporting="strongest")
    cued = (drives.reports.ue % 3 == 0) & (np.arange(len(drives.reports)) % 10 == 0)
    train(read_site_folder(drives.write(folder / "site", 10, cued)), folder / "model", Plan(effort=0.2))
    return folder / "model"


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
