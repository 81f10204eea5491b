import shutil
import ssl

import grpc
import httpx
import pytest
import trustme

from tests.servers import eventually, free_port
from xapp.client import Beam, Client, Report, SendError
from xapp.data.errors import InputError
from xapp.service.core.access import Access
from xapp.service.settings import Settings

REPORT = Report(ue="a", beams=[Beam(cell="NE", beam=1, rsrp_dbm=-80)])
TOKENS = {"BEAMMAP_INGEST_TOKEN": "old-pen, new-pen", "BEAMMAP_READ_TOKEN": "glasses", "BEAMMAP_ADMIN_TOKEN": "crown"}


def issue_pems(folder):
    authority = trustme.CA()
    leaf = authority.issue_cert("127.0.0.1")
    blobs = {"ca": authority.cert_pem, "cert": leaf.cert_chain_pems[0], "key": leaf.private_key_pem}
    folder.mkdir(exist_ok=True)
    for name, blob in blobs.items():
        blob.write_to_path(folder / f"{name}.pem")
    return {name: folder / f"{name}.pem" for name in blobs}


@pytest.fixture
def pems(tmp_path):
    return issue_pems(tmp_path)


def test_each_token_has_only_its_own_rights(serve):
    service = serve(**TOKENS)
    tokens = (None, "wrong", "old-pen", "new-pen", "glasses", "crown")

    def statuses(method, path, **body):
        headers = [{"authorization": f"Bearer {token}"} if token else {} for token in tokens]
        return [service.http.request(method, path, headers=each, **body).status_code for each in headers]

    assert statuses("POST", "/v1/reports", json={"reports": []}) == [401, 401, 200, 200, 403, 200]
    assert statuses("POST", "/v1/reports", content="{") == [401, 401, 422, 422, 403, 422]
    assert statuses("GET", "/v1/ues") == [401, 401, 403, 403, 200, 200]
    assert statuses("DELETE", "/v1/ues/a") == [401, 401, 403, 403, 403, 404]
    for path, operations in service.get("/openapi.json")["paths"].items():
        for method in operations:
            assert (service.http.request(method, path).status_code == 401) == path.startswith("/v1/"), path
    for token, message in ((None, "valid token"), ("wrong", "valid token"), ("glasses", "ingest right")):
        with Client(service.target, token=token) as client, pytest.raises(SendError, match=message):
            client.send([REPORT])
    with Client(service.target, token="new-pen") as client:
        assert client.send([REPORT]).accepted == 1
    assert "crown" not in service.log_path.read_text() + service.http.get("/ric/v1/config").text


def test_changed_token_files_are_taken_up_and_never_leave_the_service_open(serve, tmp_path):
    (tmp_path / "ingest").write_text("old\n")
    service = serve("--token-dir", tmp_path)

    def status(token):
        return service.http.post("/v1/reports", json={"reports": []}, headers={"authorization": token}).status_code

    with Client(service.target, token="old") as client:
        assert client.send([REPORT]).accepted == 1
        (tmp_path / "ingest").write_text("new\n")
        eventually(lambda: status("Bearer new") == 200)
        with pytest.raises(SendError, match="valid token"):
            client.send([REPORT])
    (tmp_path / "ingest").unlink()
    eventually(lambda: "The old tokens stay" in service.log_path.read_text())
    assert [status(token) for token in ("", "Bearer old", "Bearer new")] == [401, 401, 200]
    with pytest.raises(InputError, match="has no token in a file"):
        Access(Settings(token_dir=tmp_path))


@pytest.mark.parametrize("mutual", [False, True])
def test_tls_and_its_renewal(serve, pems, mutual, tmp_path):
    service = serve(
        "--tls-cert", pems["cert"], "--tls-key", pems["key"], *(["--tls-client-ca", pems["ca"]] if mutual else [])
    )

    def gets_through(pems, with_certificate=True):
        context = ssl.create_default_context(cafile=pems["ca"])
        if with_certificate:
            context.load_cert_chain(pems["cert"], pems["key"])
        credentials = grpc.ssl_channel_credentials(
            *(pems[name].read_bytes() for name in ("ca", "key", "cert")[: 3 if with_certificate else 1])
        )
        try:
            rest = httpx.get(f"{service.url}/v1/site", verify=context, trust_env=False).is_success
        except httpx.TransportError:
            rest = False
        try:
            with Client(service.target, credentials=credentials, patience_s=5 if rest else 0.5) as client:
                return rest, client.send([REPORT]).accepted == 1
        except SendError:
            return rest, False

    renewed = issue_pems(tmp_path / "renewed")
    shutil.copy(pems["key"], tmp_path / "old-key.pem")
    shutil.copy(renewed["key"], pems["key"])
    eventually(lambda: "the old ones stay" in service.log_path.read_text())
    assert gets_through(pems | {"key": tmp_path / "old-key.pem"}) == (True, True)
    shutil.copytree(tmp_path / "renewed", tmp_path, dirs_exist_ok=True)
    eventually(lambda: "renewed TLS files are in use" in service.log_path.read_text())
    assert gets_through(renewed) == (True, True)
    assert gets_through(renewed, with_certificate=False) == (not mutual, not mutual)


def test_redis_with_a_password_and_tls(serve, redises, pems, tls_redis):
    port = free_port()
    lines = [f"tls-port {port}", f"tls-cert-file {pems['cert']}", f"tls-key-file {pems['key']}", "tls-auth-clients no"]
    redises.single("requirepass sesame", *lines, binary=tls_redis)
    url = f"rediss://127.0.0.1:{port}?ssl_ca_certs={pems['ca']}"
    with pytest.raises(InputError, match=r"beammap: --redis: .*password"):
        serve("--redis", url, BEAMMAP_REDIS_PASSWORD="wrong")
    service = serve("--redis", url, BEAMMAP_REDIS_PASSWORD="sesame")
    with Client(service.target) as client:
        assert client.send([REPORT]).accepted == 1
    assert "sesame" not in service.log_path.read_text()


@pytest.fixture
def tls_redis():
    """The servers that pip brings are built without TLS."""
    return shutil.which("redis-server", path="/usr/bin:/usr/local/bin:/opt/homebrew/bin") or pytest.skip(
        "needs a system redis-server"
    )


def test_listening_beyond_loopback_needs_a_token(serve):
    with pytest.raises(InputError, match=r"beammap: anyone who reaches 0\.0\.0\.0 .* --allow-open"):
        serve("--host", "0.0.0.0")
