import json
import re
import socket
import struct
import time
from functools import partial

import numpy as np
import pyarrow.parquet
import pytest
from playwright.sync_api import expect, sync_playwright

from tests import town
from tests.ran.messages import encoders
from tests.ran.messages.encoders import SAMPLES, cell, cells_of, needs_samples, rmr_frame
from tests.ric_doubles import KPM_OID, RC_OID, Ric, ran_function
from tests.servers import eventually, free_port
from tests.tools import tool

SUBSCRIBE = ("POST", "/ric/v1/subscriptions")


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def ric(port):
    double = Ric(port)
    yield double
    double.stop()


@pytest.fixture
def xapp(serve, phone_model_folder, port):
    def start(*arguments, **options):
        flags = ["--model", phone_model_folder, "--ric", "--ric-host", "127.0.0.1", "--ric-poll-s", 0.1]
        flags += [
            each for name in ("appmgr", "submgr", "e2mgr") for each in (f"--ric-{name}", f"http://127.0.0.1:{port}")
        ]
        service = serve(*flags, "--rmr-port", 0, "--rmr-route-port", 0, *arguments, **options)
        service.rmr_ports = list(
            map(int, re.search(r"RMR on ports (\d+) and (\d+)", service.log_path.read_text()).groups())
        )
        return service

    return start


@pytest.fixture
def recorder(xapp, tmp_path):
    """An xApp with no model, which starts sooner."""
    return partial(xapp, "--record", tmp_path / "recording", "--record-only")


def connect(port):
    return socket.create_connection(("127.0.0.1", port), timeout=10)


def indication_frame(*cells, node=b"gnb", **options):
    copy = encoders.indication(encoders.octets(3, encoders.rrc(*cells, **options)))
    return rmr_frame(12050, encoders.e2ap(copy), node)


def exchange(connection, frame):
    """The answer's type, transaction, flags, call id and payload, read as librmr reads them."""
    connection.sendall(frame)
    head = connection.recv(9, socket.MSG_WAITALL)
    assert head[:4] == head[7:3:-1]
    assert head[8:] == b"$"
    body = connection.recv(int.from_bytes(head[4:8]) - 9, socket.MSG_WAITALL)[41:]
    kind, length, _, transaction = struct.unpack_from(">iii32s", body)
    start = sum(struct.unpack_from(">iiii", body, 196))
    return kind, transaction.rstrip(b"\0"), body[192], body[280], body[start : start + length]


def test_it_registers_subscribes_to_nodes_as_they_come_and_cleans_up(ric, xapp):
    ric.nodes = {"gnb-1": "CONNECTED", "gnb-2": "DISCONNECTED"}
    service = xapp()
    eventually(lambda: ric.subscribed == ["gnb-1"])
    assert ric.xapps == {("beammap", "beammap"): (service.rmr_ports[0], ["RIC_INDICATION", "RIC_HEALTH_CHECK_REQ"])}
    (subscription,) = ric.subscriptions.values()
    (detail,) = subscription["SubscriptionDetails"]
    assert bytes(detail["ActionToBeSetupList"][0]["ActionDefinition"]).hex() == "00010100000100020003"
    ric.nodes["gnb-2"] = "CONNECTED"
    eventually(lambda: service.metric("ric_nodes", state="subscribed") == 2)
    assert ric.requests.count(SUBSCRIBE) == service.metric("ric_subscriptions_total", outcome="made") == 2
    ric.disconnect("gnb-1")
    ric.nodes["gnb-1"] = "CONNECTED"
    eventually(lambda: ric.subscribed == ["gnb-1", "gnb-2"] and service.metric("ric_nodes", state="subscribed") == 2)
    service.stop()
    assert (ric.xapps, ric.subscriptions) == ({}, {})
    xapp()
    eventually(lambda: ric.subscribed == ["gnb-1", "gnb-2"])


def test_a_ric_that_is_down_stops_nothing_and_is_joined_when_it_comes(xapp, port):
    service = xapp()
    assert service.post(town.drive(74, ues=1).as_json())["accepted"] == 120
    eventually(lambda: service.log_path.read_text().count("Connection refused") >= 2)
    assert (service.metric("ric_up"), service.http.get("/ric/v1/health/ready").status_code) == (0, 200)
    for _ in ("comes", "restarts with nothing"):
        ric = Ric(port)
        try:
            ric.nodes = {"gnb": "CONNECTED"}
            eventually(lambda ric=ric: ric.xapps and ric.subscribed == ["gnb"] and service.metric("ric_up"))
        finally:
            ric.stop()


def test_a_node_that_refuses_is_asked_less_and_less_often(ric, xapp):
    ric.nodes, ric.refusing = {"odd": "CONNECTED", "sound": "CONNECTED"}, {"odd"}
    service = xapp()
    eventually(lambda: service.metric("ric_subscriptions_total", outcome="failed") >= 3)
    eventually(lambda: ric.requests.count(("GET", "/v1/nodeb/states")) > 2 * ric.requests.count(SUBSCRIBE))
    assert ric.subscribed == ["sound"]
    assert "RAN function not supported" in service.log_path.read_text()


def test_subscribing_goes_on_while_appmgr_is_down(ric, recorder):
    ric.nodes, ric.appmgr_up = {"gnb": "CONNECTED"}, False
    service = recorder()
    eventually(lambda: ric.subscribed == ["gnb"] and service.metric("ric_node_state", state="subscribed"))
    assert (service.metric("ric_up"), service.metric("ric_manager_up", manager="appmgr")) == (0, 0)
    assert ["appmgr cannot be used" in each for each in service.get("/ui/status")["ric_warnings"]] == [True]
    ric.appmgr_up = True
    eventually(lambda: ric.xapps and service.metric("ric_manager_up") == 3 and service.metric("ric_up"))


def test_each_node_is_asked_on_its_own_rc_function_and_only_if_it_has_one(ric, recorder):
    ric.functions = {
        "moved": [ran_function(3, KPM_OID), ran_function(7, RC_OID)],
        "kpm-only": [ran_function(3, KPM_OID)],
        "control-only": [ran_function(3, RC_OID, services=0x08)],
        "bare": [],
    }
    ric.nodes = dict.fromkeys(ric.functions, "CONNECTED")
    service = recorder()
    eventually(lambda: ric.subscribed)
    assert [(each["Meid"], each["RANFunctionID"]) for each in ric.subscriptions.values()] == [("moved", 7)]
    eventually(lambda: service.metric("ric_nodes", state="unsupported") == 3)
    assert ric.requests.count(SUBSCRIBE) == 1
    assert "No RAN function offers E2SM-RC reports on E2 nodes 'bare', " in service.log_path.read_text()
    ric.functions["bare"] = [ran_function(4, RC_OID)]
    eventually(lambda: ric.subscribed == ["bare", "moved"])


def test_a_host_that_the_ric_has_no_route_to_gives_way_to_the_services_name(ric, recorder):
    ric.nodes, ric.routes_by_name = {"gnb": "CONNECTED"}, True
    service = recorder()
    eventually(lambda: service.metric("ric_nodes", state="subscribed"))
    (subscription,) = ric.subscriptions.values()
    assert subscription["ClientEndpoint"]["Host"] == "service-ricxapp-beammap-http.ricxapp"
    service.stop()
    assert ric.subscriptions == {}


def test_a_node_that_sends_nothing_is_warned_of_until_any_replica_hears_it(ric, recorder, redises):
    ric.nodes = {"<b>gnb": "CONNECTED"}
    flags = ("--redis", redises.single().url, "--one-ue-per-node")
    leader, other = (recorder(*flags, state=name, BEAMMAP_RIC_SILENCE_S="1") for name in "ab")
    eventually(lambda: other.metric("ric_node_state", node="<b>gnb", state="silent"))
    assert leader.metric("ric_nodes", state="silent") == 1
    warning = "nothing comes from E2 node '<b>gnb'"
    assert leader.log_path.read_text().count(warning) == 1
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(
            executable_path=tool("chromium", "chromium-browser", "google-chrome")
        ).new_page()
        page.goto(other.url)
        expect(page.locator("#notice")).to_contain_text(warning, timeout=20_000)
        expect(page.locator("#last")).to_have_text("never, 1 E2 node silent")
    frame = indication_frame(cell(127, 70), node=b"<b>gnb")
    with connect(other.rmr_ports[0]) as data:
        eventually(lambda: data.sendall(frame) or leader.metric("ric_node_state", state="subscribed"))


def test_an_indication_that_comes_on_both_ports_counts_once(recorder):
    service = recorder("--one-ue-per-node")
    for port in service.rmr_ports[::-1]:
        with connect(port) as connection:
            connection.sendall(indication_frame(cell(127, 70, [(1, 70)])))
            exchange(connection, rmr_frame(100, b""))
    eventually(lambda: service.metric("reports_accepted_total"))
    assert service.metric("rmr_messages_total", kind="indication") == service.metric("reports_accepted_total") == 1
    assert service.metric("rmr_messages_total", kind="indication_on_route_port") == 1


def test_the_reports_of_one_period_are_one_report(recorder, tmp_path):
    service = recorder("--one-ue-per-node")
    neighbours = {1: [], 2: [cell(128, 60, [(2, 60)])], 3: [cell(749, 50, [(3, 50)])]}
    frames = [indication_frame(cell(127, 70, [(1, 70)]), *each, meas_id=n) for n, each in neighbours.items()]
    with connect(service.rmr_ports[0]) as data:
        data.sendall(b"".join(2 * frames))
    eventually(lambda: service.metric("recorded_rows_total", outcome="written") == 10)
    rows = pyarrow.parquet.read_table(tmp_path / "recording" / "reports.parquet").to_pylist()
    times_s = {row["time_s"] for row in rows}
    assert [{row["cell"] for row in rows if row["time_s"] == each} for each in times_s] == 2 * [{"127", "128", "749"}]


def test_only_the_last_replica_leaves_the_ric(ric, xapp, redises):
    ric.nodes = {"gnb": "CONNECTED"}
    url = redises.single().url
    first, second = xapp("--redis", url, "--one-ue-per-node", state="a"), xapp("--redis", url, state="b")
    eventually(lambda: ric.subscribed == ["gnb"] and second.metric("ric_up"))
    first.stop()
    assert "/ric/v1/deregister" not in {path for _, path in ric.requests}
    # The second asks for the UE id too, so it replaces the first one's subscription.
    details = lambda: [each["SubscriptionDetails"][0] for each in list(ric.subscriptions.values())]  # noqa: E731
    eventually(lambda: [each["ActionToBeSetupList"][0]["ActionDefinition"][-1] for each in details()] == [3])
    second.stop()
    assert ric.xapps == {}


def test_rmr_brings_indications_route_tables_and_health_checks(xapp):
    service, drives = xapp(), town.drive(75, ues=1, reports=12, reporting="strongest")
    with connect(service.rmr_ports[1]) as routes:
        routes.sendall(rmr_frame(20, b"newrt|start|t7\nmse|12050|7|somewhere:4560\n"))
        table = rmr_frame(20, b"newrt|end\nmeid_map|start\nmeid_map|end|0\n", call_id=9, transaction=b"x1")
        assert exchange(routes, table) == (22, b"x1", 0, 9, b"OK t7 \n\0")
    with connect(service.rmr_ports[0]) as stray:
        stray.sendall(b"GET / HTTP/1.1\r\n\r\n")
        assert stray.recv(1) == b""
    with connect(service.rmr_ports[0]) as data:
        data.sendall(rmr_frame(12050, b"damaged", b"gnb") + rmr_frame(12011, b""))
        for report in drives.as_json():
            copy = encoders.indication(
                encoders.octets(3, encoders.rrc(*cells_of(report))), encoders.octets(4, encoders.ue_id(5))
            )
            data.sendall(rmr_frame(12050, encoders.e2ap(copy), b"gnb"))
            time.sleep(town.INTERVAL_S)
        assert exchange(data, rmr_frame(100, b"")) == (101, b"", 0, 0, b"OK\n")
    eventually(lambda: service.metric("reports_accepted_total") == 12)
    (place,) = service.get("/v1/ues")["ues"]
    assert place["ue"].startswith("gnb:5-")
    assert np.hypot(*(drives.true_m[-1] - (place["x_m"], place["y_m"]))) < 20
    assert (
        service.metric("reports_refused_total", reason="undecodable")
        == service.metric("rmr_messages_total", kind="damaged")
        == 1
    )


@needs_samples
def test_a_frame_from_librmr_becomes_a_position_whole_or_in_pieces(xapp):
    service = xapp("--one-ue-per-node")
    frame = bytes.fromhex(
        json.loads((SAMPLES / "ran-messages.json").read_text())["e2"]["rmr_frame_from_librmr_4_9_4_hex"]
    )
    with connect(service.rmr_ports[0]) as data:
        data.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for piece in (frame, *(frame[first : first + 3] for first in range(0, len(frame), 3))):
            data.sendall(piece)
            time.sleep(0.002)
    eventually(lambda: service.metric("reports_accepted_total") == 2)
    assert service.get("/v1/ues/gnb_001_001_00000e00/location")["radius95_m"] > 0
