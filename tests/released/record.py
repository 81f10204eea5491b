"""Record today's interface and stored formats, for later versions to be tested against. See README.md."""

import base64
import gzip
import json
import shutil
import sys
import tempfile
from pathlib import Path

from tests import town
from tests.released.interface import surface
from tests.servers import Redises, Replica, eventually
from tests.tools import ROOT
from xapp.data.files.site_folder import read_site_folder
from xapp.engine.engine import Engine
from xapp.engine.offline import Question, locate

QUESTIONS = {"live": Question(), "smoothed": Question(smoothed=True), "anchors": Question(anchors_only=True)}


def mean_errors_m(engine):
    drives = town.drive(12, ues=60, reporting=engine.site.reporting)
    found = {name: locate(engine, drives.reports, question).estimates for name, question in QUESTIONS.items()}
    return {name: round(float(drives.errors_m(each.position_m).mean()), 3) for name, each in found.items()}


def traffic():
    """Eight UEs on one street, with a cue and a range in every report. The last hands over half way."""
    path_m = [(x_m, 80.0) for x_m in range(20, 152, 2)]
    drives = town.drive(5, paths=8 * [path_m], reporting="strongest")
    reports, (mast_x, mast_y, _) = drives.as_json(), town.CELLS["NE"]
    for ue in drives.reports.ue_ids:
        own = [report for report in reports if report["ue"] == ue]
        for report, (x_m, y_m) in zip(own, path_m, strict=True):
            report["cue"] = {"x_m": x_m + 3, "y_m": y_m - 2, "sigma_m": 20}
            report["ranges"] = [{"cell": "NE", "range_m": round(abs(complex(x_m - mast_x, y_m - mast_y)), -1)}]
    for report in own[30:]:
        report["ue"] = "heir"
    own[30]["previous_ue"] = ue
    first = [report for report in reports if report["ue"] == drives.reports.ue_ids[0]]
    return [report for report in reports if report not in first[-5:]], first[-6:], path_m[-1]


def commands_of(client):
    for key in sorted(client.scan_iter()):
        match client.type(key):
            case b"string":
                yield b"SET", key, client.get(key)
            case b"hash":
                yield from ((b"HSET", key, *item) for item in client.hgetall(key).items())
            case b"zset":  # The scores are times of arrival. These never grow old.
                yield from ((b"ZADD", key, b"1e11", member) for member in client.zrange(key, 0, -1))
            case b"stream":
                for number, fields in client.xrange(key):
                    yield b"XADD", key, number, *(each for item in fields.items() for each in item)
            case kind:
                raise ValueError(f"{key} is a {kind}, which cannot be recorded yet")


def record_service(out, scratch, server):
    flags = ["--model", out / "model", "--state-dir", out / "state", "--record", out / "recording"]
    sent, later, true_m = traffic()
    with Replica(scratch / "log", [*flags, "--redis", server.url]) as service:
        service.post(sent)
        eventually(lambda: service.metric("reports_learned_total") and server.client.keys("*:log"))
        point, ue = {"x_m": 40, "y_m": 80}, later[0]["ue"]
        service.get(f"/v1/ues/{ue}/beams")
        service.http.post("/v1/memory/freeze").raise_for_status()
        service.http.post("/v1/memory/resume").raise_for_status()
        answers = {"point": point, "tile": service.get("/v1/map", **point), "memory": service.get("/v1/memory")}
        answers |= {"location": service.get(f"/v1/ues/{ue}/location"), "reports": later, "true_m": true_m}
        commands = [[base64.b64encode(word).decode() for word in each] for each in commands_of(server.client)]
        (out / "redis.json.gz").write_bytes(gzip.compress(json.dumps(commands).encode()))
        (out / "openapi.json").write_text(json.dumps(service.get("/openapi.json"), indent=1))
    return answers


def main(out):
    from xapp.training.pipeline import Plan, train  # The tests that import this module need no torch.

    out.mkdir()
    shutil.copytree(ROOT / "proto" / "beammap", out / "proto" / "beammap")
    (out / "surface.json").write_text(json.dumps(surface(), indent=1))
    with tempfile.TemporaryDirectory() as name:
        scratch, drives = Path(name), town.drive(1, ues=48, reporting="strongest")
        model = train(read_site_folder(drives.write(scratch / "site", 10)), out / "model", Plan(effort=0.3))
        servers = Redises(scratch)
        try:
            answers = record_service(out, scratch, servers.single())
        finally:
            servers.stop()
    (out / "answers.json").write_text(json.dumps(answers | {"mean_errors_m": mean_errors_m(Engine(model))}))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
