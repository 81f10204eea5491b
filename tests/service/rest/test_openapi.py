import subprocess
import sys
from pathlib import Path

from tests import town

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_generated_requests_get_only_documented_answers(serve, tmp_path):
    service = serve()
    # The document's example UE exists, so that the routes are also tried past their 404.
    service.post([report | {"ue": "ue-17"} for report in town.drive(90, ues=1).as_json()])
    options = ["--checks", CHECKS, "--max-examples", "25", "--seed", "1", "--phases", "examples,coverage,fuzzing"]
    options += ["--exclude-method", "DELETE", "--exclude-path", "/v1/model/reload", "--generation-database", "none"]
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json", *options]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=400)
    assert result.returncode == 0, result.stdout[-6000:]
    assert service.metric("http_seconds_count", route="/v1/ues/{ue}/beams", status="200") > 0
