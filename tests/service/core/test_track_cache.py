import copy
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from tests import town
from tests.servers import eventually
from xapp.engine import track_bytes
from xapp.engine.model import Model
from xapp.engine.offline import Question, locate
from xapp.engine.tracks import window_of
from xapp.service.core.ingest.batcher import MOST_BATCHES
from xapp.service.core.ingest.processor import BatchProcessor
from xapp.service.core.ingest.reservations import Reservation
from xapp.service.core.ingest.submissions import Submission
from xapp.service.core.lifecycle import loaded_model
from xapp.service.core.state import track_cache
from xapp.service.core.state.track_codec import summaries_of
from xapp.service.metrics import Metrics
from xapp.service.rest.report_schema import Beam
from xapp.service.settings import Settings
from xapp.store.arrivals import Arrivals
from xapp.store.connection import connect
from xapp.store.ues import UeStore


@pytest.mark.parametrize("room", [3, 100])
def test_redis_holds_the_very_tracks_that_are_cached(model_folder, engine, redises, tmp_path, monkeypatch, room):
    monkeypatch.setattr(track_cache, "MOST_BYTES", 0)
    settings, client = Settings(state_dir=tmp_path, learn=False), connect(redises.single().url)
    model, store = (
        loaded_model.LoadedModel.load(model_folder, lambda: None, client, settings, Metrics(), 2 * room),
        UeStore(client, "small", 60),
    )
    ingest, drives = (
        BatchProcessor(store, Arrivals(client, "small"), settings, Metrics()),
        town.drive(79, ues=5, reports=70),
    )
    reports, ues = drives.as_json(), drives.reports.ue_ids
    for first in range(0, len(reports), 3):
        submission = Submission(settings)
        for report in reports[first : first + 3]:
            submission.add(report["ue"], report["time_s"], [Beam(**beam) for beam in report["beams"]])
        ingest.apply(model, [submission], Reservation())
        row = np.array([model.cache._rows[submission.ue[0]]])
        (stored,) = store.read(submission.ue[:1])
        assert bytes(stored.content).endswith(track_bytes.pack(model.cache.tracks, row)[0])
    assert client.info("commandstats")["cmdstat_get"]["calls"] > (300 if room == 100 else 0)  # Each is a patch.
    expected = locate(engine, drives.reports, Question()).estimates.motion[69::70]
    np.testing.assert_allclose(model.codec.unpack(ues, store.read(ues)).motion[:, 69 % 33], expected, atol=1e-3)


@pytest.fixture
def replica(model_folder, redises, tmp_path):
    """Makes replicas on one Redis. Each is a function that takes one report and gives its receipt."""
    settings, client = Settings(state_dir=tmp_path, learn=False), connect(redises.single().url)
    store = UeStore(client, "small", 60)

    def make(folder=model_folder):
        model, ingest = (
            loaded_model.LoadedModel.load(folder, lambda: None, client, settings, Metrics(), 100),
            BatchProcessor(store, Arrivals(client, "small"), settings, Metrics()),
        )

        model.sync()

        def take(*reports, reservation=None):
            submission = Submission(settings)
            for report in reports:
                submission.add(report["ue"], report["time_s"], [Beam(**beam) for beam in report["beams"]])
            ingest.apply(model, [submission], reservation or Reservation())
            return submission.receipt

        take.model = model
        return take

    return SimpleNamespace(make=make, client=client, store=store)


def test_a_ue_that_stays_on_one_replica_is_not_read_again(replica):
    take, reports = replica.make(), town.drive(80, ues=1, reports=40).as_json()
    assert sum(take(report).accepted for report in reports) == 40
    assert replica.client.info("commandstats")["cmdstat_mget"]["calls"] == 1


def test_a_ue_that_hops_between_replicas_and_back_gets_the_same_track(replica, engine):
    drive, takes = town.drive(81, ues=1, reports=30), (replica.make(), replica.make())
    assert sum(takes[number // 10 % 2](report).accepted for number, report in enumerate(drive.as_json())) == 30
    (stored,) = replica.store.read(drive.reports.ue_ids)
    expected = locate(engine, drive.reports, Question()).estimates.motion[-1]
    np.testing.assert_allclose(summaries_of([stored.content])["motion"][0], expected, atol=1e-3)


def test_a_resend_is_no_duplicate_once_redis_has_lost_the_report(replica):
    take, reports = replica.make(), town.drive(82, ues=1, reports=10).as_json()
    assert sum(take(report).accepted for report in reports) == 10
    replica.client.flushall()
    assert take(reports[-1]).accepted == 1
    assert replica.store.read([reports[-1]["ue"]])[0]
    assert take(reports[-1]).refused == {"duplicate": 1}


def test_a_new_model_of_the_site_goes_on_from_the_very_particles(replica, engine, model_folder, tmp_path):
    Model.load(model_folder).noting(week=2).save(tmp_path / "new")
    drive, takes = town.drive(83, ues=1, reports=60), (replica.make(), replica.make(tmp_path / "new"))
    assert sum(takes[number // 10 % 2](report).accepted for number, report in enumerate(drive.as_json())) == 60
    (stored,) = replica.store.read(drive.reports.ue_ids)
    expected = locate(engine, drive.reports, Question()).estimates.motion[-1]
    np.testing.assert_allclose(summaries_of([stored.content])["motion"][0], expected, atol=1e-3)


@pytest.mark.parametrize("change", ["cells", "origin"])
def test_a_track_is_renumbered_for_other_cells_and_made_anew_for_another_origin(
    replica, model_folder, tmp_path, change
):
    model, drive, take = Model.load(model_folder), town.drive(84, ues=1, reports=50), replica.make()
    site = copy.deepcopy(model.stored.description["site"])
    if change == "cells":
        site["cells"][0]["id"], site["cells"][1]["id"] = site["cells"][1]["id"], site["cells"][0]["id"]
    else:
        site["origin"]["lat"] += 1
    replace(model, stored=replace(model.stored, description=model.stored.description | {"site": site})).save(
        tmp_path / "new"
    )
    assert sum(take(report).accepted for report in drive.as_json()) == 50
    ues, new = drive.reports.ue_ids, replica.make(tmp_path / "new").model
    before, after = (each.codec.unpack(ues, replica.store.read(ues)) for each in (take.model, new))

    def window(tracks, site):
        reports = window_of(tracks, np.array([0]))
        names = [site.beam_names[beam] for beam in reports.beam]
        return set(zip(reports.time_s[reports.report_of_entry], names, reports.rsrp_dbm, strict=True))

    assert window(after, new.engine.site) == window(before, model.site)
    assert (after.count[0], np.array_equal(after.particles, before.particles)) == (
        (50, True) if change == "cells" else (33, False)
    )


def test_a_ue_that_a_failed_batch_held_is_refused_without_asking_redis_again(replica):
    take, earlier, reports = replica.make(), Reservation(), town.drive(85, ues=2, reports=1).as_json()
    earlier.reserve([reports[0]["ue"]])
    later = Reservation([earlier])
    with ThreadPoolExecutor(1) as pool:
        receipt = pool.submit(take, *reports, reservation=later)
        eventually(lambda: replica.store.read([reports[1]["ue"]])[0])
        earlier.release(succeeded=False)
        assert (receipt.result().accepted, receipt.result().refused) == (1, {"unavailable": 1})


def test_a_stalled_batch_keeps_its_rows(engine, monkeypatch):
    monkeypatch.setattr(track_cache, "IDLE_S", 0)
    cache = track_cache.TrackCache(engine.track_format, None, 100)
    for number in range(track_cache.IDLE_BATCHES + 2):
        cache.claim([f"ue-{number}"])
    assert cache.rows_of([f"ue-{MOST_BATCHES}", f"ue-{number}"]).tolist() == [MOST_BATCHES, 0]
