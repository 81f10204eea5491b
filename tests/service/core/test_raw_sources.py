import json
import subprocess
import sys

import numpy as np
import pytest

from tests import town
from tests.ran.messages import encoders
from tests.ran.messages.encoders import SAMPLES, cell, cells_of, needs_samples
from tests.servers import eventually, free_port
from xapp.client import CellLevel, Client, Report

DRIVES = town.drive(70, ues=2, reports=40, reporting="strongest")


def miss_m(service, ue, drive):
    place = service.get(f"/v1/ues/{ue}/location")
    return np.hypot(*(DRIVES.true_m[40 * drive + 39] - (place["x_m"], place["y_m"])))


@pytest.fixture
def serve_phones(serve, phone_model_folder):
    return lambda *arguments: serve("--model", phone_model_folder, *arguments)


def test_rrc_and_e2sm_rc_become_positions_and_ids_are_scoped_by_node(serve_phones):
    service = serve_phones()
    with Client(service.target, node="gnb-a") as first, Client(service.target, node="gnb-b") as second:
        for report in DRIVES.as_json():
            content = encoders.rrc(*cells_of(report))
            if report["ue"] == DRIVES.reports.ue_ids[0]:
                assert first.send([Report(ue="17", time_s=report["time_s"], rrc=content)]).accepted == 1
            else:
                copy = encoders.indication(encoders.octets(3, content), encoders.octets(4, encoders.ue_id(17)))
                assert second.send([Report(time_s=report["time_s"], e2sm_rc=copy)]).accepted == 1
    ues = sorted(each["ue"] for each in service.get("/v1/ues")["ues"])
    assert [ue[:9] for ue in ues] == ["gnb-a:17", "gnb-b:17-"]
    assert max(miss_m(service, ue, drive) for drive, ue in enumerate(ues)) < 15


def test_an_odd_message_is_counted_and_the_rest_are_used(serve_phones):
    service, good = serve_phones(), encoders.rrc(cell(127, 70, [(1, 70), (40, 60)]), cell(999, 50), cell(None, 50))
    reports = [
        Report(ue="a", rrc=good[:5]),
        Report(ue="a", rrc=b""),
        Report(ue="a", rrc_json="[" * 100_000),
        Report(ue="a", rrc=encoders.other_rrc()),
        Report(ue="a", rrc=encoders.rrc(cell(None, 50))),
        Report(ue="a", rrc=good, cells=[CellLevel(cell="NE", rsrp_dbm=-80)]),
        Report(e2sm_rc=encoders.indication(encoders.octets(3, good))),
        Report(ue="a", rrc=good),
        Report(ue="only-a-cell", rrc=encoders.rrc(cell(127, 70))),
    ]
    with Client(service.target, node="gnb") as client:
        answer = client.send(reports)
    assert answer.accepted == 2
    assert dict(answer.refused) == {
        "undecodable": 3,
        "no_measurement": 1,
        "ambiguous_cell": 1,
        "malformed": 1,
        "no_ue_id": 1,
    }
    assert dict(answer.dropped_beams) == {"unknown_beam": 1, "unknown_cell": 1, "ambiguous_cell": 2}
    for route in ("beams", "csi", "trajectory"):
        assert service.get(f"/v1/ues/gnb:only-a-cell/{route}")["ue"] == "gnb:only-a-cell"


@needs_samples
def test_the_sample_indication_goes_through_with_one_ue_per_node(serve_phones):
    service = serve_phones("--one-ue-per-node")
    message = bytes.fromhex(json.loads((SAMPLES / "ran-messages.json").read_text())["e2"]["indication_message_hex"])
    with Client(service.target, node="gnb") as client:
        answer = client.send([Report(e2sm_rc=message)])
    assert (answer.accepted, dict(answer.dropped_beams)) == (1, {})
    assert service.get("/v1/ues/gnb/beams", cell="NE")["beams"][0]["beam"] in (3, 4)


def test_follow_outlasts_partial_writes_a_rotation_a_restart_and_a_late_service(serve_phones, tmp_path):
    entries = [
        encoders.logged(1.8e9 + each["time_s"], int(each["ue"][-1]), *cells_of(each)) for each in DRIVES.as_json()
    ]
    log, port = tmp_path / "gnb.log", free_port()
    log.write_text("".join(entries[:20]) + entries[20][:500])
    command = [sys.executable, "-m", "xapp", "follow", log, "--to", f"127.0.0.1:{port}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as following:
        try:
            service = serve_phones("--grpc-port", port)
            eventually(lambda: service.metric("reports_accepted_total") == 20)
            with log.open("a") as file:
                file.write(entries[20][500:] + "".join(entries[21:40]))
                log.rename(tmp_path / "gnb.log.1")
            log.write_text("".join(entries[40:50]) + entries[50][:500])
            eventually(lambda: service.metric("reports_accepted_total") == 50)
            log.write_text("".join(entries[50:]))
            eventually(lambda: service.metric("reports_accepted_total") == 80)
        finally:
            following.terminate()
        assert "; dropped 1: a report that is cut off" in following.stdout.read()
    assert (following.returncode, service.metric("reports_refused_total")) == (0, 0)
    assert miss_m(service, "gnb:1-0x4601", 1) < 15
