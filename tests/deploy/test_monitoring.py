import json
import re

import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests import town
from tests.deploy.cluster import run
from tests.tools import ROOT
from xapp.service.settings import Settings

DEPLOY = ROOT / "deploy"


def test_the_rules_pass_their_tests():
    assert "SUCCESS" in run("promtool", "check", "config", DEPLOY / "prometheus" / "prometheus.yml")
    assert "SUCCESS" in run("promtool", "test", "rules", DEPLOY / "prometheus" / "alerts.test.yaml")


def test_every_metric_in_the_dashboard_and_rules_is_in_a_clean_live_scrape(serve, tmp_path):
    service = serve(NVIDIA_VISIBLE_DEVICES="GPU-0")
    service.post([*town.drive(77, ues=1).as_json(), {"ue": "a"}])
    scrape = service.http.get("/metrics").text
    run("promtool", "check", "metrics", input=scrape)
    assert service.metric("model_info", device_wanted="cuda") == 1

    suffixes = {"counter": "_total", "histogram": "_bucket", "gauge": ""}
    live = {family.name + suffixes[family.type] for family in text_string_to_metric_families(scrape)}
    panels = json.loads((DEPLOY / "grafana" / "beammap.json").read_text())["panels"]
    queries = [target["expr"].replace("$__rate_interval", "1m") for panel in panels for target in panel["targets"]]
    (group,) = yaml.safe_load((DEPLOY / "prometheus" / "alerts.yaml").read_text())["groups"]
    used = set(re.findall(r"(?:beammap|process)_\w+", " ".join(queries + [rule["expr"] for rule in group["rules"]])))
    assert len(used) > 12
    assert used <= live

    rules = [{"record": f"panel:{number}", "expr": query} for number, query in enumerate(queries)]
    (tmp_path / "panels.yaml").write_text(yaml.safe_dump({"groups": [{"name": "panels", "rules": rules}]}))
    run("promtool", "check", "rules", tmp_path / "panels.yaml")


def test_the_compose_file_names_real_files_and_settings():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    mounted = [
        volume.partition(":")[0] for each in services.values() for volume in each.get("volumes", []) if volume[0] == "."
    ]
    assert len(mounted) == 4
    assert all((DEPLOY / path).exists() for path in mounted)
    given = {name.removeprefix("BEAMMAP_").lower(): value for name, value in services["beammap"]["environment"].items()}
    assert Settings(host="0.0.0.0", **given).redis.startswith("redis://redis:")
