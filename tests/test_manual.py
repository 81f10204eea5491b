import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.servers import free_port
from tests.tools import ROOT, tool

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("benchmarks/*/*.md"), *ROOT.glob("tests/*/*.md")]


@pytest.mark.trains
def test_the_tutorials_commands_run_as_they_are_written(tmp_path):
    tool("curl")
    script = "".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL))
    http, grpc = str(free_port()), str(free_port())
    script = script.replace(":8080", f":{http}").replace(":50051", f":{grpc}").replace("--speed 50", "--speed 0")
    variables = {"BEAMMAP_HTTP_PORT": http, "BEAMMAP_GRPC_PORT": grpc, "no_proxy": "localhost"}
    variables["PATH"] = os.pathsep.join((str(Path(sys.executable).parent), os.environ["PATH"]))
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    options = {"cwd": tmp_path, "env": os.environ | variables, "text": True, "start_new_session": True}
    with (tmp_path / "printed").open("w") as printed:
        shell = subprocess.Popen(["bash", "-ec", f"{script}wait"], stdout=printed, stderr=printed, **options)
    try:
        code = shell.wait(600)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    printed = (tmp_path / "printed").read_text()
    assert code == 0, printed
    ours_m, plain_m = (
        float(re.search(rf"{name} +([\d.]+) m mean", printed)[1]) for name in ("Cues left out", "Strongest cell")
    )
    assert ours_m < plain_m / 3
    assert re.search(r"95% circle +holds \d+%", printed)
    assert re.search(r"Doubtful cell records: [A-D]\d", printed)
    assert "8,235 reports accepted" in printed
    assert re.search(r'"use":\{"cell":"[A-D]\d","beam":\d\}', printed)
    assert (tmp_path / "out/coverage/report.html").stat().st_size > 100_000


def test_every_link_within_the_project_leads_somewhere():
    def headings(path):
        titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
        return [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]

    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^):]+)\)", page.read_text())]
    assert len(links) > 50
    for page, link in links:
        name, _, heading = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), (page.name, link)
        assert not heading or heading in headings(target), (page.name, link)


def test_every_file_that_the_architecture_page_names_exists():
    files = [str(path) for folder in ("xapp", "tests", "proto") for path in (ROOT / folder).rglob("*.*")]
    names = re.findall(r"`([\w/]+\.(?:py|js|html|proto))`", (ROOT / "docs/architecture.md").read_text())
    assert len(names) > 30
    assert [name for name in names if not any(each.endswith(f"/{name}") for each in files)] == []
