import base64
import json
import ssl
import subprocess
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path

import httpx
import jsonschema
import pytest
import trustme
import yaml

from tests import town
from tests.deploy.cluster import CHART, Release, run
from tests.ric_doubles import Ric
from tests.servers import VALKEY, Replica, eventually, free_port
from tests.tools import ROOT, train
from xapp.service.core.ingest.processor import STORED_BYTES
from xapp.service.ric.descriptor import descriptor_of
from xapp.service.settings import Settings
from xapp.store.capacity import FILL_SHARE

VALUES = {"default": [], **{name: ["--values", CHART / "ci" / f"{name}-values.yaml"] for name in ("gpu", "ric")}}


@pytest.fixture
def start(tmp_path):
    """Starts a release's service. Tests listen on loopback and on free ports; all else is as rendered."""
    with ExitStack() as stack:

        def start(release, hosts=(), **more):
            command, variables = release.process(release.pod("Deployment", "site1"), tmp_path, hosts)
            assert variables["BEAMMAP_HOST"] == "0.0.0.0"
            variables |= {"BEAMMAP_HOST": "127.0.0.1", **more}
            return stack.enter_context(Replica(tmp_path / "log", [], variables, command))

        yield start


def passes_probes(release, service, verify=True):
    (container,) = release.pod("Deployment", "site1")["containers"]
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    assert (ports["http"], ports["grpc"]) == (Settings().http_port, Settings().grpc_port)
    for probe in (container[f"{kind}Probe"]["httpGet"] for kind in ("startup", "liveness", "readiness")):
        assert probe["port"] == "http"
        url = f"{probe['scheme'].lower()}://{service.url.partition('//')[2]}{probe['path']}"
        assert httpx.get(url, verify=verify, trust_env=False).status_code == 200


def bearer(release, right):
    return {"Authorization": f"Bearer {release.data('Secret', 'site1-tokens')[right]}"}


@pytest.mark.parametrize("flags", VALUES.values(), ids=VALUES)
def test_the_chart_lints_and_renders_valid_objects(flags, tmp_path):
    run("helm", "lint", "--strict", CHART, *flags)
    release = Release(*flags)
    (tmp_path / "objects.yaml").write_text(release.text)
    unknown = [
        line
        for line in run("kubernetes-validate", "--strict", "--quiet", tmp_path / "objects.yaml").splitlines()
        if line
    ]
    assert all("kind ServiceMonitor" in line for line in unknown)
    templates = [each["spec"]["template"] for (kind, _), each in release.objects.items() if kind == "Deployment"]
    for service in (each["spec"] for (kind, _), each in release.objects.items() if kind == "Service"):
        (pod,) = (each for each in templates if service["selector"].items() <= each["metadata"]["labels"].items())
        names = {port["name"] for port in pod["spec"]["containers"][0]["ports"]}
        assert {port["targetPort"] for port in service["ports"]} <= names


def redis_max_memory(*flags):
    arguments = Release(*flags).pod("Deployment", "site1-redis")["containers"][0]["args"]
    assert arguments[arguments.index("--maxmemory-policy") + 1] == "noeviction"
    return int(arguments[arguments.index("--maxmemory") + 1])


def test_the_bundled_redis_has_room_for_all_the_ues_that_are_let_in():
    most_ues = yaml.safe_load((CHART / "values.yaml").read_text())["settings"]["max_ues"]
    assert 2 * STORED_BYTES * most_ues < FILL_SHARE * redis_max_memory()


@pytest.mark.parametrize(("limit", "expected"), [("1.5Gi", 1152 * 2**20), ("400M", 300_000_000), ("null", 0)])
def test_the_bundled_redis_stays_below_its_containers_limit(limit, expected):
    assert redis_max_memory("--set", f"redis.resources.limits.memory={limit}") == expected


def test_only_several_replicas_limit_the_age_of_connections():
    limit = {"name": "BEAMMAP_MAX_CONNECTION_AGE_S", "value": "300"}
    pods = [Release(*flags).pod("Deployment", "site1") for flags in VALUES.values()]
    assert [limit in pod["containers"][0]["env"] for pod in pods] == [False, True, True]


def test_the_gpu_switch():
    (container,) = Release(*VALUES["gpu"]).pod("Deployment", "site1")["containers"]
    assert (container["image"], container["resources"]["limits"]["nvidia.com/gpu"]) == (
        f"beammap:{version('beammap-xapp')}-gpu",
        1,
    )
    assert {"name": "BEAMMAP_DEVICE", "value": "cuda"} in container["env"]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("replica=2", "replica('| is) not allowed"),
        ("training.enabled=true", "needs persistence.enabled"),
        ("replicas=2", "several replicas need persistence.enabled"),
        ("autoscaling.enabled=true", "several replicas need persistence.enabled"),
        ("redis.mode=external", "needs redis.url"),
        ("settings.model=/x", "is set by the chart"),
    ],
)
def test_values_that_cannot_work_are_refused(value, message):
    with pytest.raises(AssertionError, match=message):
        Release("--set", value)


def test_the_default_release_serves_the_shipped_model_from_its_own_redis(start, tmp_path):
    release, port = Release(), free_port()
    arguments, _ = release.process(release.pod("Deployment", "site1-redis"), tmp_path)
    with subprocess.Popen(
        [VALKEY, *arguments, "--bind", "127.0.0.1", "--port", str(port)], cwd=tmp_path, stdout=subprocess.DEVNULL
    ) as redis:
        try:
            service = start(release, {"site1-redis:6379": f"127.0.0.1:{port}"})
            passes_probes(release, service)
            assert service.http.get("/v1/site").status_code == 401
            assert service.http.get("/v1/site", headers=bearer(release, "read")).json()["name"] == "san-francisco"
            service.stop()
        finally:
            redis.terminate()


def tls_release(redis_url, *flags):
    release = Release("--set", f"tls.existingSecret=tls,redis.mode=external,redis.url={redis_url}", *flags)
    authority, trust = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trust)
    issued = authority.issue_cert("127.0.0.1")
    pems = {"tls.crt": issued.cert_chain_pems[0], "tls.key": issued.private_key_pem, "ca.crt": authority.cert_pem}
    release.objects["Secret", "tls"] = {"data": {name: base64.b64encode(pem.bytes()) for name, pem in pems.items()}}
    return release, trust


def test_tls_comes_from_a_secret(start, redises):
    release, trust = tls_release(redises.single().url)
    passes_probes(release, start(release), trust)


def test_with_client_certificates_a_pod_is_ready_only_while_it_serves(start, redises):
    server, port = redises.single(), free_port()
    release, _ = tls_release(server.url, "--set", "tls.clientCertificates=true")
    (container,) = release.pod("Deployment", "site1")["containers"]
    ready = container["readinessProbe"]["httpGet"]
    (named,) = (each["containerPort"] for each in container["ports"] if each["name"] == ready["port"])
    assert {"name": "BEAMMAP_HEALTH_PORT", "value": str(named)} in container["env"]
    start(release, BEAMMAP_HEALTH_PORT=str(port))
    with httpx.Client(base_url=f"{ready['scheme'].lower()}://127.0.0.1:{port}", trust_env=False) as kubelet:
        assert [kubelet.get(path).status_code for path in (ready["path"], "/metrics", "/v1/ues")] == [200, 404, 404]
        server.stop()
        eventually(lambda: kubelet.get(ready["path"]).status_code == 503)


@pytest.mark.trains
@pytest.mark.usefixtures("one_trial_encoder")
def test_the_ric_release_registers_records_and_takes_up_what_its_job_trains(start, redises, tmp_path, request):
    release, port = Release(*VALUES["ric"], "--set", "site=null"), free_port()
    ric = Ric(port)
    request.addfinalizer(ric.stop)
    database = {"DBAAS_SERVICE_HOST": "127.0.0.1", "DBAAS_SERVICE_PORT": str(redises.single().port)}
    release.objects["ConfigMap", "dbaas-appconfig"] = {"data": database}
    managers = ("appmgr-http.ricplt:8080", "submgr-http.ricplt:8088", "e2mgr-http.ricplt:3800")
    hosts = {f"service-ricplt-{name}": f"127.0.0.1:{port}" for name in managers}
    service = start(release, hosts, BEAMMAP_RMR_PORT="0", BEAMMAP_RMR_ROUTE_PORT="0")
    passes_probes(release, service)
    ((_, instance),) = eventually(lambda: ric.xapps)
    assert {("Service", f"service-ricxapp-{instance}-{name}") for name in ("http", "rmr")} <= release.objects.keys()
    assert json.loads(service.get("/ric/v1/config")[0]["config"])["controls"]["expiry_s"] == 600

    drives = town.drive(76, ues=4, reports=40)
    places = drives.true_m[drives.reports.time_s.argsort(kind="stable")].tolist()
    service.http.headers.update(bearer(release, "admin"))
    service.post(
        [
            report | {"cue": {"x_m": x, "y_m": y, "sigma_m": 5}}
            for report, (x, y) in zip(drives.as_json(), places, strict=True)
        ]
    )
    eventually(lambda: service.metric("recorded_rows_total", outcome="written"))
    command, variables = release.process(release.pod("CronJob", "site1-training"), tmp_path)
    assert (Path(command[0]).name, command[1]) == ("beammap", "train")
    assert "Wrote model" in train(*command[2:], "--effort", "0.01", **variables)
    eventually(lambda: {cell["id"] for cell in service.get("/v1/site")["cells"]} == town.CELLS.keys())
    service.stop()
    assert ric.xapps == {}


def test_the_descriptor_is_current_and_its_controls_are_settings():
    path = ROOT / "deploy" / "config-file.json"
    given, schema = json.loads(path.read_text()), json.loads(path.with_name("schema.json").read_text())
    jsonschema.validate(given["controls"], schema)
    assert given["controls"].keys() <= schema["properties"].keys() <= Settings.model_fields.keys()
    settings = Settings(descriptor=path, gap_s=5)
    assert (settings.ric, settings.gap_s) == (True, 5)
    served = descriptor_of(settings)
    assert (given["version"], given["messaging"]) == (served["version"], served["messaging"])
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == served["version"]
