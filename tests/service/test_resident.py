import numpy as np
import pytest

from tests import town
from xapp.engine.offline import Question, locate
from xapp.service.core import resident, served
from xapp.service.core.ingest import Ingest
from xapp.service.core.submissions import Submission
from xapp.service.metrics import Metrics
from xapp.service.rest.reports import Beam
from xapp.service.settings import Settings
from xapp.store.connection import connect
from xapp.store.ues import UeStore


@pytest.mark.parametrize("room", [3, 100])
def test_redis_holds_the_very_tracks_that_are_resident(model_folder, engine, redises, tmp_path, monkeypatch, room):
    monkeypatch.setattr(resident, "MOST_BYTES", 0)
    monkeypatch.setattr(served, "BATCH_REPORTS", 0)
    settings, client = Settings(state_dir=tmp_path, learn=False, max_reports=room), connect(redises.single().url)
    model, store = served.Served.load(model_folder, client, settings, Metrics()), UeStore(client, "small", 60)
    ingest, drives = Ingest(store, settings, Metrics()), town.drive(79, ues=5, reports=70)
    reports, ues = drives.as_json(), drives.reports.ue_ids
    for first in range(0, len(reports), 3):
        submission = Submission(settings)
        for report in reports[first : first + 3]:
            submission.add(report["ue"], report["time_s"], [Beam(**beam) for beam in report["beams"]])
        ingest.apply(model, [submission])
        row = np.array([model.resident._rows[submission.ue[0]]])
        (stored,) = store.read(submission.ue[:1])
        assert bytes(stored.content).endswith(engine.track_format.pack(model.resident.tracks, row)[0])
    assert client.info("commandstats")["cmdstat_setrange"]["calls"] > (300 if room == 100 else 0)
    expected = locate(engine, drives.reports, Question()).estimates.motion[69::70]
    np.testing.assert_allclose(model.packer.unpack(ues, store.read(ues)).motion[:, 69 % 33], expected, atol=1e-3)
