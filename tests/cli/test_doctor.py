import os
import re
import threading
from contextlib import contextmanager

import pytest
from typer.testing import CliRunner

from tests import town
from tests.ran.messages.encoders import cell, entry, logged, traced
from tests.ric_doubles import KPM_OID, Ric, ran_function
from tests.servers import eventually, free_port
from xapp.cli.main import app
from xapp.data.errors import InputError


def doctor(url, *flags, seconds=0, **variables):
    """The stage at which reports stop, if they do, and all that was printed."""
    arguments = ["doctor", "--url", url, "--seconds", str(seconds), *map(str, flags)]
    result = CliRunner().invoke(app, arguments, env=variables, catch_exceptions=False)
    stopped = re.search(r"Reports stop at this stage: (\w+)", result.output)
    assert result.exit_code == bool(stopped)
    return stopped and stopped[1], result.output


@contextmanager
def sending(service, report):
    done = threading.Event()

    def send():
        while not done.wait(0.02):
            service.post([report])

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@pytest.mark.parametrize(
    ("content", "age_s", "stage", "words"),
    [
        (None, 0, "source", "No such file"),
        ("", 0, "source", "has no lines yet"),
        ("Hello\n", 0, "source", "has no line of an srsRAN"),
        (entry(0, "RRC", "ue=0 c-rnti=0x4601: DCCH UL measurementReport", "I"), 0, "source", "rrc_level: debug"),
        (traced(0, 1, [(0, -80)], report_type=6), 0, "source", 'CSI_report_type = "ssb_rsrp"'),
        (logged(0, 1, cell(1, 70)), 600, "source", "Is the gNB running"),
        (logged(0, 1, cell(1, 70)), 0, "service", "Is beammap serve running"),
    ],
    ids=["missing", "empty", "no log", "info level", "CSI-RS", "stale", "sound"],
)
def test_a_log_is_checked_before_the_service(tmp_path, content, age_s, stage, words):
    log = tmp_path / "gnb.log"
    if content is not None:
        log.write_text(content)
        os.utime(log, (log.stat().st_mtime - age_s,) * 2)
    stopped, printed = doctor(f"127.0.0.1:{free_port()}", "--log", log)
    assert stopped == stage
    assert words in printed


@pytest.mark.parametrize("url", ["ftp://127.0.0.1", "http://", "127.0.0.1:port"])
def test_an_address_that_is_none_is_refused(url):
    with pytest.raises(InputError, match="--url"):
        doctor(url)


def test_it_follows_reports_from_the_stream_to_a_position(serve):
    service = serve(BEAMMAP_INGEST_TOKEN="secret")
    service.http.headers["Authorization"] = "Bearer secret"
    assert "is not beammap's REST port" in doctor(service.target)[1]
    assert "use http:// if the service has no TLS" in doctor(service.url.replace("http", "https"))[1]
    stopped, printed = doctor(service.url, "--to", service.target)
    assert (stopped, "Put an ingest token in BEAMMAP_TOKEN" in printed) == ("stream", True)
    assert doctor(service.url, "--to", service.target, BEAMMAP_TOKEN="secret")[0] == "arrival"

    stranger = {"ue": "a", "beams": [{"cell": "elsewhere", "beam": 0, "rsrp_dbm": -80}]}
    service.post([stranger])
    stopped, printed = doctor(service.url)
    assert (stopped, "Is it this site's model?" in printed) == ("acceptance", True)

    service.post(town.drive(79, ues=1, reports=5).as_json())
    eventually(lambda: service.metric("active_ues"))
    stopped, printed = doctor(service.url)
    assert (stopped, "5 of 6 reports were accepted" in printed, "UEs with a track: 1" in printed) == (None, True, True)
    with sending(service, stranger):
        assert eventually(lambda: doctor(service.url, seconds=0.2)[0]) == "acceptance"


def test_it_says_what_is_wrong_with_the_ric(serve, tmp_path, request):
    port = free_port()
    flags = [each for name in ("appmgr", "submgr", "e2mgr") for each in (f"--ric-{name}", f"http://127.0.0.1:{port}")]
    flags += ["--ric", "--ric-host", "127.0.0.1", "--ric-poll-s", 0.05, "--ric-silence-s", 0.1]
    service = serve(*flags, "--rmr-port", 0, "--rmr-route-port", 0, "--record", tmp_path / "recording", "--record-only")

    def says(words):
        stopped, printed = doctor(service.url)
        return stopped == "RIC" and words in printed

    eventually(lambda: says("e2mgr cannot be used"))
    ric = Ric(port)
    request.addfinalizer(ric.stop)
    eventually(lambda: says("No E2 node is connected"))
    ric.functions["gnb"], ric.nodes["gnb"] = [ran_function(2, KPM_OID)], "CONNECTED"
    eventually(lambda: says("use beammap follow on their log"))
    del ric.functions["gnb"]
    eventually(lambda: says("nothing comes from E2 node 'gnb'"))
