"""Each test injects a fault mid-stream, and compares every UE's stored track with that of an undisturbed run."""

import os
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import psutil
import pytest

from tests import town
from tests.servers import eventually, messages
from xapp.client import Client
from xapp.engine import track_bytes
from xapp.engine.model import Model
from xapp.service.core.state.track_codec import SUMMARY
from xapp.store.connection import connect
from xapp.store.ues import UeStore

DRIVES = town.drive(70, ues=12, reports=100)
REPORTS = messages(DRIVES.as_json())
GROUPS = [REPORTS[first : first + 20] for first in range(0, len(REPORTS), 20)]


def assert_undisturbed(url, engine):
    """The count in a track shows a lost or doubled report, and its particles show any other difference."""
    expected, ues = engine.track_format.new(DRIVES.reports.ue_ids), DRIVES.reports.ue_ids
    list(engine.tracker.steps(expected, DRIVES.reports))
    found, stored = engine.track_format.new(ues), UeStore(connect(url), "beammap", 60).read(ues)
    track_bytes.unpack(found, np.arange(len(ues)), [each.content[SUMMARY.itemsize :] for each in stored])
    assert found.count.tolist() == [100] * len(ues)
    np.testing.assert_array_equal(found.particles, expected.particles)


def stream(target, fault=None):
    """Send everything. The fault strikes from another thread while one group is on its way."""
    strike_at, answers = np.random.default_rng(len(target)).integers(10, 40), []
    with Client(target) as client, ThreadPoolExecutor(1) as pool:
        for number, group in enumerate(GROUPS):
            if fault and number == strike_at:
                struck = pool.submit(fault)
            answers.append(client.send(group))
        if fault:
            struck.result()
    assert all(answer.refused.keys() <= {"duplicate", "late"} for answer in answers)
    return answers


def layer(service):
    return service.get("/v1/map/layer", cell="NE", beam=3)


@pytest.mark.parametrize(
    ("kind", "ending"), [("single", signal.SIGKILL), ("single", signal.SIGTERM), ("cluster", signal.SIGKILL)]
)
def test_a_replica_ends_mid_stream(redises, serve, engine, kind, ending):
    url = redises.cluster()[0] if kind == "cluster" else redises.single().url
    doomed, survivor = (serve("--redis", url, "--no-learn") for _ in range(2))
    stream(f"{doomed.target},{survivor.target}", lambda: doomed.process.send_signal(ending))
    assert doomed.process.wait(30) == (0 if ending == signal.SIGTERM else -signal.SIGKILL)
    assert 0 < survivor.metric("reports_accepted_total") < len(REPORTS)
    assert_undisturbed(url, engine)


def test_the_same_ues_are_fed_to_two_replicas_at_once(redises, serve, engine):
    url, together = redises.single().url, threading.Barrier(2, timeout=60)
    replicas = [serve("--redis", url, "--no-learn") for _ in range(2)]

    def feed(replica):
        with Client(replica.target) as client:
            return sum((together.wait(), client.send(group))[1].accepted for group in GROUPS)

    with ThreadPoolExecutor(2) as pool:
        assert sum(pool.map(feed, replicas)) == len(REPORTS)
    assert sum(replica.metric("commit_conflicts_total") for replica in replicas) > 0
    assert_undisturbed(url, engine)


def test_duplicate_late_and_split_reports(redises, serve, engine):
    url = redises.single().url
    service, refused = serve("--redis", url, "--no-learn"), set()
    with Client(service.target) as client:
        for report in DRIVES.as_json()[:300]:
            halves = [report | {"beams": report["beams"][3:]}, report | {"beams": report["beams"][:3]}]
            client.send(messages(halves[:1]))
            refused |= set(
                client.send(messages([halves[1], report, report | {"time_s": report["time_s"] - 0.1}])).refused
            )
    stream(service.target)
    assert refused == {"duplicate", "late"}
    assert_undisturbed(url, engine)


def test_redis_stops_and_comes_back(redises, serve, engine):
    server = redises.single("appendonly yes", "appendfsync always")
    service = serve("--redis", server.url, "--no-learn")

    def outage():
        server.stop()
        eventually(lambda: service.http.get("/ric/v1/health/ready").status_code == 503)
        assert service.http.get("/v1/ues").status_code == 503
        assert service.http.get("/ric/v1/health/alive").status_code == 200
        server.start()

    stream(service.target, outage)
    assert service.metric("reports_refused_total", reason="unavailable") > 0
    assert_undisturbed(server.url, engine)


def test_a_hung_redis_gets_quick_refusals_and_a_full_one_sheds_only_new_ues(redises, serve):
    server, reports = redises.single(), DRIVES.as_json()
    service, ue = serve("--redis", server.url), reports[0]["ue"]
    service.post(reports[:120])
    server.process.send_signal(signal.SIGSTOP)
    with ThreadPoolExecutor(60) as pool:
        waiting = [pool.submit(service.http.get, f"/v1/ues/{ue}/location") for _ in range(60)]
        eventually(lambda: service.metric("redis_up") == 0)
        assert {each.result().status_code for each in waiting} == {503}
    batches = service.metric("batch_reports_count")
    assert service.http.post("/v1/reports", json={"reports": reports[120:]}).status_code == 503
    assert service.metric("batch_reports_count") == batches  # It was refused without asking Redis.
    server.process.send_signal(signal.SIGCONT)
    eventually(lambda: service.metric("redis_up"))

    def takes_only_known_ues(first):
        answer = service.post([*reports[first : first + 120], reports[0] | {"ue": "new"}])
        return answer == {"accepted": 120, "refused": {"redis_full": 1}}

    server.client.config_set("maxmemory", 1)
    assert takes_only_known_ues(120)
    eventually(lambda: service.metric("redis_memory_share") > 1)
    assert service.get(f"/v1/ues/{ue}/beams")["beams"]
    assert service.http.post("/v1/memory/freeze").json()["frozen"]
    assert service.get("/ric/v1/health/ready") == {"status": "ready"}

    server.client.config_set("maxmemory", round(server.client.info("memory")["used_memory"] / 0.95))
    eventually(lambda: 0.9 < service.metric("redis_memory_share") < 1)
    assert takes_only_known_ues(240)
    server.client.config_set("maxmemory", "1gb")
    server.client.config_set("maxmemory-policy", "volatile-lru")
    eventually(lambda: "maxmemory-policy is volatile-lru" in service.log_path.read_text())
    assert service.post([reports[0] | {"ue": "new"}])["accepted"] == 1


def test_sentinel_fails_over(redises, serve, engine):
    url, master, replica = redises.sentinel()
    services = [serve("--redis", url, "--no-learn") for _ in range(2)]
    with Client(services[0].target) as client:
        for group in GROUPS[:25]:
            client.send(group)
    # Replication is asynchronous: what the replica has not got when the master dies is lost.
    written = master.client.info("replication")["master_repl_offset"]
    eventually(lambda: replica.client.info("replication")["slave_repl_offset"] >= written)
    master.stop()
    assert sum(answer.accepted for answer in stream(services[1].target)) == len(REPORTS) - 500
    assert replica.client.info("replication")["role"] == "master"
    assert len(services[0].get("/v1/ues")["ues"]) == 12
    assert_undisturbed(url, engine)


def test_replicas_learn_into_one_memory_that_outlives_an_emptied_redis(redises, serve):
    server = redises.single()
    first, second = (serve("--redis", server.url, state=name) for name in ("first", "second"))
    trained = layer(first)
    for replica, seed in ((first, 71), (second, 72)):
        replica.post(town.drive(seed).as_json())
        replica.http.get("/v1/memory/export").raise_for_status()  # It sends all its evidence first.
        count = replica.metric("reports_learned_total")
        assert count > 0
    second.post(town.drive(72).as_json())
    for replica in (second, first):
        replica.http.get("/v1/memory/export").raise_for_status()  # It catches up with the log first.
    assert second.metric("reports_learned_total") == count
    assert layer(first) == layer(second) != trained

    def levels(service):
        return [each["properties"]["rsrp_dbm"] for each in layer(service)["features"]]

    learned = levels(first)
    server.client.flushall()
    eventually(lambda: server.client.keys("*:snapshot"))
    assert first.post(town.drive(73, reports=3).as_json())["accepted"] == 24
    for replica in (first, second):
        replica.stop()
    server.client.flushall()
    np.testing.assert_allclose(levels(serve("--redis", server.url, state="second")), learned, atol=0.11)


def test_a_killed_service_leaves_no_server_behind_and_loses_no_report(serve):
    service = serve("--no-learn")
    stream(service.target)
    before = service.get(f"/v1/ues/{DRIVES.reports.ue_ids[0]}/trajectory")
    children = psutil.Process(service.process.pid).children(recursive=True)
    assert any("valkey" in child.name() for child in children)
    service.process.kill()

    def gone(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    eventually(lambda: all(map(gone, children)))
    assert serve("--no-learn").get(f"/v1/ues/{DRIVES.reports.ue_ids[0]}/trajectory") == before


def test_a_new_model_takes_over_the_tracks_and_a_bad_one_is_refused(serve, tmp_path, phone_model_folder):
    service, folder = serve(), tmp_path / "model"
    old, new = Model.load(folder), Model.load(phone_model_folder)
    replace(old, stored=replace(old.stored, files={**old.stored.files, "encoder.onnx": b"not a graph"})).save(folder)
    eventually(lambda: service.metric("model_loads_total", outcome="refused"))
    os.truncate(folder / "memory.npz", 100)
    assert "does not match its checksum" in service.http.post("/v1/model/reload").json()["detail"]
    assert service.get("/v1/site")["model_version"] == old.version

    with Client(service.target) as client:
        accepted = sum(client.send(group).accepted for group in GROUPS[:-3])
        shutil.copytree(phone_model_folder, folder, dirs_exist_ok=True)
        accepted += client.send(GROUPS[-3]).accepted
        eventually(lambda: service.get("/v1/site")["model_version"] == new.version)
        accepted += sum(client.send(group).accepted for group in GROUPS[-4:])
    assert accepted == len(REPORTS)
    points = service.get(f"/v1/ues/{DRIVES.reports.ue_ids[0]}/trajectory")["points"]
    assert [point["time_s"] for point in points] == DRIVES.reports.time_s[67:100].tolist()


def test_a_freeze_and_the_last_good_model_outlast_a_swap_and_a_restart(redises, serve, tmp_path):
    server, folder = redises.single(), tmp_path / "model"
    service = serve("--redis", server.url)
    service.http.post("/v1/memory/freeze").raise_for_status()
    Model.load(folder).noting(week=2).save(folder)
    expected = {"model_version": Model.load(folder).version, "frozen": True, "learning": False}
    service.http.post("/v1/model/reload").raise_for_status()
    assert service.get("/v1/memory").items() >= expected.items()

    service.process.kill()
    server.client.flushall()
    whole = (folder / "memory.npz").read_bytes()
    os.truncate(folder / "memory.npz", 100)
    service = serve("--redis", server.url)
    assert service.get("/v1/memory").items() >= expected.items()
    assert service.metric("model_refused") == 1
    (folder / "memory.npz").write_bytes(whole)
    eventually(lambda: service.metric("model_refused") == 0)
