import queue
import time

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from tests import town
from tests.servers import Replica, eventually, messages
from xapp.client import Acknowledgement, Beam, Client, Report, SendError
from xapp.engine.offline import Question, locate
from xapp.service.proto.ingest_pb2 import Indication

METHOD = "/beammap.v1.IngestService/Stream"
BEAMS = [Beam(cell="NE", beam=1, rsrp_dbm=-80)]


@pytest.fixture(scope="module")
def service(model_folder, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stream")
    with Replica(folder / "log", ["--model", model_folder, "--state-dir", folder, "--no-learn"]) as replica:
        yield replica


def pipelined(service, indications):
    with grpc.insecure_channel(service.target) as channel:
        return list(
            channel.stream_stream(METHOD, Indication.SerializeToString, Acknowledgement.FromString)(iter(indications))
        )


def test_streamed_drives_get_the_positions_that_locate_gives(service, engine):
    drives, rng = town.drive(60), np.random.default_rng(0)
    expected, reports = locate(engine, drives.reports, Question()).estimates, messages(drives.as_json())
    row = {
        (drives.reports.ue_ids[ue], time_s): n
        for n, (ue, time_s) in enumerate(zip(drives.reports.ue, drives.reports.time_s, strict=True))
    }
    compared = 0
    with Client(service.target) as client:
        while reports:
            size = rng.integers(1, 25)
            sent, reports = reports[:size], reports[size:]
            assert client.send(sent).accepted == len(sent)
            for place in service.get("/v1/ues", limit=2000)["ues"]:
                if place["ue"] not in drives.reports.ue_ids:
                    continue
                n, compared = row[place["ue"], place["time_s"]], compared + 1
                found = [place["x_m"], place["y_m"], place["radius95_m"]]
                np.testing.assert_allclose(found, [*expected.position_m[n], expected.radius95_m[n]], atol=0.002)
    assert compared > 400


def test_health_reflection_and_garbage(serve):
    service = serve("--max-message-bytes", 2000)
    with grpc.insecure_channel(service.target) as channel:
        assert (
            health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest()).status
            == health_pb2.HealthCheckResponse.SERVING
        )
        described = ProtoReflectionDescriptorDatabase(channel).FindFileContainingSymbol("beammap.v1.IngestService")
        assert described.service[0].method[0].name == "Stream"
        with pytest.raises(grpc.RpcError) as caught:
            list(channel.stream_stream(METHOD)(iter([b"\xff\xff\xff"])))
        assert caught.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    with Client(service.target) as client:
        with pytest.raises(SendError, match="larger than max"):
            client.send([Report(ue="a", time_s=1, beams=BEAMS * 300)])
        assert client.send([Report(ue="a", time_s=0, beams=BEAMS)]).accepted == 1
    assert service.get("/v1/ues/a/location")["time_s"] == 0


def test_a_resend_without_times_is_told_by_node_and_sequence(service):
    answers = [
        pipelined(service, [Indication(node="gnb", sequence=sequence, reports=[Report(ue="a", beams=BEAMS)])])[0]
        for sequence in (1, 1, 2)
    ]
    assert [(each.sequence, each.accepted, dict(each.refused)) for each in answers] == [
        (1, 1, {}),
        (1, 0, {"duplicate": 1}),
        (2, 1, {}),
    ]
    assert service.get("/v1/ues/a/location")["time_s"] == pytest.approx(time.time(), abs=60)


def test_a_large_message_gets_the_positions_that_locate_gives_on_either_port(service, engine):
    drives = town.drive(61, ues=8, reports=90)
    expected, reports = locate(engine, drives.reports, Question()).estimates.position_m[89::90], drives.as_json()
    first, rest = Indication(reports=messages(reports[:700])), Indication(sequence=1, reports=messages(reports[700:]))
    assert [each.accepted for each in pipelined(service, [first, rest])] == [700, 20]
    assert service.post(reports)["refused"].keys() == {"duplicate", "late"}
    places = [service.get(f"/v1/ues/{ue}/location") for ue in drives.reports.ue_ids]
    np.testing.assert_allclose([[place["x_m"], place["y_m"]] for place in places], expected, atol=0.002)


def test_sizes_are_checked_before_a_message_is_read(service):
    def post(body):
        return service.http.post("/v1/reports", content=body, headers={"content-type": "application/json"}).json()

    assert "objects and lists" in post(b'{"reports":[{"ue":"a","beams":[' + b"{}," * 1_390_000 + b"{}]}]}")["detail"]
    assert "at most 10000 reports" in post(b'{"reports":[' + b"{}," * 10_000 + b"{}]}")["detail"]
    assert service.post([{"ue": "a", "beams": [{}] * 100_000}]) == {"accepted": 0, "refused": {"too_many_beams": 1}}
    long = Indication(reports=[Report(ue="a", cells=[{}] * 150_000), Report(ue="kept", time_s=0, beams=BEAMS)])
    with grpc.insecure_channel(service.target) as channel:
        stream = channel.stream_stream(METHOD, None, Acknowledgement.FromString)
        answers = stream(iter([b"\x1a\x00" * 2_000_000, long.SerializeToString() + b"\x1a\x01\xff"]))
        assert [(each.accepted, dict(each.refused)) for each in answers] == [
            (0, {"too_many_reports": 2_000_000}),
            (1, {"too_many_beams": 1, "malformed": 1}),
        ]


def test_an_idle_sender_may_ping(service):
    options = [("grpc.keepalive_time_ms", 600), ("grpc.http2.max_pings_without_data", 0)]
    with grpc.insecure_channel(service.target, options) as channel:
        outbox = queue.SimpleQueue()
        stream = channel.stream_stream(METHOD, Indication.SerializeToString, Acknowledgement.FromString)
        answers = stream(iter(outbox.get, None))
        time.sleep(5.5)  # gRPC pings about once a second at most, and by default the fourth ends the connection.
        outbox.put(Indication(sequence=7))
        outbox.put(None)
        assert [each.sequence for each in answers] == [7]


def test_an_old_connection_is_closed_and_the_client_loses_nothing(serve):
    service, outbox, sent = serve("--max-connection-age-s", 0.3), queue.SimpleQueue(), 0
    with grpc.insecure_channel(service.target) as channel, Client(service.target) as client:
        client.send([])
        idle = channel.stream_stream(METHOD)(iter(outbox.get, None), timeout=30)
        while not idle.done() or sent < 5:
            assert client.send([Report(ue="a", time_s=sent, beams=BEAMS)]).refused.keys() <= {"duplicate"}
            sent += 1
            time.sleep(0.1)
        outbox.put(None)
        assert idle.code() == grpc.StatusCode.UNAVAILABLE
    times_s = [point["time_s"] for point in service.get("/v1/ues/a/trajectory")["points"]]
    assert times_s == list(range(sent))[-33:]


def test_overload_is_refused_by_reason_and_passes(serve):
    service = serve("--max-queue", 50, "--batch-wait-ms", 200)
    flood = [
        Indication(sequence=n, reports=[Report(ue=f"{n}-{k}", time_s=0, beams=BEAMS) for k in range(20)])
        for n in range(100)
    ]
    answers = pipelined(service, flood)
    assert sorted(each.sequence for each in answers) == list(range(100))
    assert {(each.accepted, each.refused.get("overload", 0), each.retry) for each in answers} == {
        (20, 0, False),
        (0, 20, True),
    }
    assert len(service.get("/v1/ues", limit=2000)["ues"]) == sum(each.accepted for each in answers)
    assert pipelined(service, [flood[next(each.sequence for each in answers if each.retry)]])[0].accepted == 20


def test_active_ues_are_limited_and_expire(serve):
    service = serve("--max-ues", 3, "--expiry-s", 3)
    with Client(service.target) as client:
        answer = client.send([Report(ue=str(n), time_s=0, beams=BEAMS) for n in range(5)])
        assert (answer.accepted, dict(answer.refused)) == (3, {"too_many_ues": 2})
        assert client.send([Report(ue="0", time_s=1, beams=BEAMS)]).accepted == 1
        eventually(lambda: client.send([Report(ue="4", time_s=0, beams=BEAMS)]).accepted)
    eventually(lambda: service.http.get("/v1/ues/0/location").status_code == 404)
