"""The commands and files of docs/ran.md, on this test's own ports and folders, and with less training."""

import json
import re
import shlex
from contextlib import ExitStack, chdir

import numpy as np
import pytest
import yaml

from tests.forking import Forked, beammap
from tests.ran.messages import encoders
from tests.servers import Replica, eventually, free_port
from tests.tools import ROOT, train
from xapp.data.geo import Origin

PAGE = (ROOT / "docs" / "ran.md").read_text()
SITE = re.search(r"```json\n(.*?)```", PAGE, re.DOTALL)[1]
CELLS = np.array([(cell["lat"], cell["lon"]) for cell in json.loads(SITE)["cells"]])
ORIGIN = Origin(lat=CELLS[0, 0], lon=CELLS[0, 1])
MASTS_M = ORIGIN.to_metres(CELLS)
WALKS, REPORTS, INTERVAL_S = 8, 50, 1.024


class Newcomer:
    def __init__(self, folder, stack):
        self._folder, self._stack, self._port = folder, stack, str(free_port())

    def command(self, start):
        (line,) = set(re.findall(rf"^beammap ({re.escape(start)}[^#\n]*)", PAGE, re.MULTILINE))
        line = line.replace("/tmp/", "").replace("localhost:50051", f"127.0.0.1:{self._port}")
        return shlex.split(line)

    def run(self, start, *more):
        result = beammap(*self.command(start), *more)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout + result.stderr

    def train(self, start):
        return train(*self.command(f"train {start}")[1:], "--effort", 0.05)

    def serve(self, start):
        variables = {"BEAMMAP_GRPC_PORT": self._port, "BEAMMAP_STATE_DIR": "state"}
        return self._stack.enter_context(Replica(self._folder / "service.log", self.command(start)[1:], variables))

    def follow(self, start, *more):
        following = Forked([*self.command(start), *more], *[self._folder / "follow.log"] * 2)
        self._stack.callback(following.wait)
        self._stack.callback(following.terminate)


@pytest.fixture
def newcomer(tmp_path, one_trial_encoder):
    with chdir(tmp_path), ExitStack() as stack:
        (tmp_path / "site.json").write_text(SITE)
        yield Newcomer(tmp_path, stack)


def walk(number):
    """Times and places along a street that passes both masts. Odd numbers walk it the other way."""
    along = np.linspace(0.05, 0.95, REPORTS)[:: -1 if number % 2 else 1]
    return 1.8e9 + 100 * number + INTERVAL_S * np.arange(REPORTS), along[:, None] * MASTS_M[1] + (12, -16)


def path_gain_db(place_m, mast, rng):
    return -35 - 30 * np.log10(np.hypot(*(place_m - MASTS_M[mast]).T)) + rng.normal(0, 1, len(place_m))


def gps_track(ue_of_walk):
    rows, rng = ["time_s,ue,lat,lon"], np.random.default_rng(0)
    for number in range(WALKS):
        time_s, place_m = walk(number)
        degrees = ORIGIN.to_degrees(place_m + rng.normal(0, 3, place_m.shape))
        rows += (
            f"{at:.3f},{ue_of_walk(number)},{lat:.7f},{lon:.7f}" for at, (lat, lon) in zip(time_s, degrees, strict=True)
        )
    return "\n".join(rows)


def miss_m(place, number):
    return np.hypot(*(ORIGIN.to_metres(np.array([place["lat"], place["lon"]])) - walk(number)[1][-1]))


def srsran_log(number):
    """The UE has index 2 * number, and the next after its handover halfway."""
    (time_s, place_m), rng, entries = walk(number), np.random.default_rng(number), []
    codes = np.column_stack([157 + path_gain_db(place_m, mast, rng) for mast in (0, 1)]).astype(int).tolist()
    for report, at in enumerate(time_s):
        handed_over = report >= REPORTS // 2
        ue, serving = 2 * number + handed_over, (number + handed_over) % 2
        if report == REPORTS // 2:
            entries.append(encoders.handover(at - 0.1, ue - 1, ue))
        steps = round(np.hypot(*(place_m[report] - MASTS_M[serving])) / 39.04)
        if report % (REPORTS // 2) == 0:
            entries.append(encoders.random_access(at - 0.05, ue, advance := steps))
        entries.append(encoders.timing_advance_command(at - 0.01, ue, steps - advance))
        advance = steps
        cells = [encoders.cell(n + 1, codes[report][n], [(0, codes[report][n])]) for n in (serving, 1 - serving)]
        entries.append(encoders.logged(at, ue, *cells))
    return "".join(entries)


def trace(numbers):
    """These walks' UEs, with the best four of the roof's eight beams."""
    events = []
    for number in numbers:
        (time_s, place_m), rng = walk(number), np.random.default_rng(number)
        off_deg = np.degrees(np.arctan2(*place_m.T))[:, None] - np.linspace(50, 130, 8)
        levels = path_gain_db(place_m, 0, rng)[:, None] - np.minimum(off_deg**2 / 60, 25)
        for at, row in zip(time_s, levels, strict=True):
            events.append(encoders.traced(at, 0x4600 + number, [(n, int(row[n])) for n in np.argsort(-row)[:4]]))
    return "".join(events)


def append(path, text):
    with path.open("a") as file:
        file.write(text)


@pytest.mark.trains
def test_two_srsran_cells_are_recorded_trained_and_served(newcomer, tmp_path):
    (tmp_path / "gnb.log").write_text("".join(map(srsran_log, range(WALKS))))
    recorder = newcomer.serve("serve --record")
    newcomer.follow("follow /tmp/gnb.log", "--ta-unit", "nr30")
    eventually(lambda: recorder.metric("reports_accepted_total") == WALKS * REPORTS)
    (tmp_path / "gnb.log").touch()
    assert "This service only records" in newcomer.run("doctor --log", "--url", recorder.url, "--seconds", "0")
    recorder.stop()
    (tmp_path / "out/recording/cues.csv").write_text(gps_track(lambda n: f"gnb:{2 * n}-0x46{2 * n:02x}"))
    assert "400 reports of 8 connections, 400 cues, 400 ranges" in newcomer.train("out/recording")

    service = newcomer.serve("serve --model")
    append(tmp_path / "gnb.log", srsran_log(WALKS))
    eventually(lambda: service.metric("reports_accepted_total") == REPORTS)
    (place,) = service.get("/v1/ues")["ues"]
    assert place["ue"] == "gnb:17-0x4611"
    assert len(service.get(f"/v1/ues/{place['ue']}/trajectory")["points"]) > REPORTS // 2
    assert miss_m(place, WALKS) < 25


@pytest.mark.trains
@pytest.mark.usefixtures("one_trial_encoder")
def test_a_t_trace_of_several_ues_is_imported_trained_and_served(newcomer, tmp_path):
    (tmp_path / "roof.trace").write_text(trace(range(WALKS)))
    (tmp_path / "walk.csv").write_text(gps_track(lambda n: f"roof:0x46{n:02x}"))
    assert "1,600 rows in 400 reports of 8 UEs, 1 cells, 400 cues" in newcomer.run("import /tmp/roof.trace")
    newcomer.train("out/site")

    service, numbers = newcomer.serve("serve --model"), (WALKS, WALKS + 1)
    (tmp_path / "roof.trace").write_text(trace(numbers))
    newcomer.follow("follow /tmp/roof.trace")
    eventually(lambda: service.metric("reports_accepted_total") == 2 * REPORTS)
    places = {place["ue"]: place for place in service.get("/v1/ues")["ues"]}
    assert max(miss_m(places[f"roof:0x46{n:02x}"], n) for n in numbers) < 25


def test_the_gnb_configuration_keeps_the_rules_that_the_gnb_checks_at_its_start():
    given = yaml.safe_load(re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1])
    mobility = given["cu_cp"]["mobility"]
    kinds = {each["report_cfg_id"]: each["report_type"] for each in mobility["report_configs"]}
    ids = [cell["nr_cell_id"] for cell in mobility["cells"]]
    assert ids == [411 << 14, 411 << 14 | 1]
    assert [cell["pci"] for cell in given["cells"]] == [cell["pci"] for cell in json.loads(SITE)["cells"]]
    for cell, other in zip(mobility["cells"], ids[::-1], strict=True):
        (neighbour,) = cell["ncells"]
        assert (neighbour["nr_cell_id"], kinds[cell["periodic_report_cfg_id"]]) == (other, "periodical")
        assert [kinds[each] for each in neighbour["report_configs"]] == ["event_triggered"]
