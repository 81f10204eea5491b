"""The live map's traffic layers, sectors and backdrop, on the shipped district."""

import io
import math
import re
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pyarrow.parquet
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright
from pydantic import ValidationError

from tests.servers import Replica, eventually
from tests.tools import ROOT, watched_page
from xapp.cli.replay import Replay
from xapp.client import Client
from xapp.data.geo import Origin
from xapp.data.reports import Reports
from xapp.engine.engine import Engine
from xapp.engine.model import Model
from xapp.service.core.state.traffic_counts import TrafficCounts
from xapp.service.settings import Settings

MODEL, SAMPLE = ROOT / "models/district", ROOT / "models/district-sample"
APEX = "(path) => { const at = path.getPointAtLength(0).matrixTransform(path.getScreenCTM()); return [at.x, at.y] }"
CREDIT = "<b>Our</b> streets"


class Tiles(BaseHTTPRequestHandler):
    def do_GET(self):
        content = io.BytesIO()
        Image.new("RGB", (256, 256), "grey").save(content, "png")
        self.send_response(200)
        self.end_headers()
        self.wfile.write(content.getvalue())

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def tile_server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(scope="module")
def service(tmp_path_factory, tile_server):
    """It has been sent the whole sample."""
    folder = tmp_path_factory.mktemp("layers")
    arguments = ["--model", MODEL, "--state-dir", folder / "state", "--map-min-ues", "2", "--map-weak-dbm", "-85"]
    arguments += ["--map-tiles", tile_server + "/{z}/{x}/{y}.png", "--map-tiles-credit", CREDIT]
    with Replica(folder / "log", arguments) as replica:
        with Client(replica.target) as client:
            list(Replay.read(SAMPLE).run(client, 0))
        yield replica
    assert "Traceback" not in replica.log_path.read_text()


def layer(service, kind):
    found = service.get("/ui/traffic", kind=kind)
    return dict(zip(zip(found["i"], found["j"], strict=True), found["value"], strict=True))


def test_the_layers_follow_the_truth(service):
    keys, side_m = ["ue", "time_s"], service.get("/ui/traffic", kind="weak")["grid_m"]
    reports = pyarrow.parquet.read_table(SAMPLE / "reports.parquet").sort_by("rsrp_dbm")
    best = reports.group_by(keys, use_threads=False).aggregate([("rsrp_dbm", "last"), ("cell", "last")])
    true = best.join(pyarrow.parquet.read_table(SAMPLE / "truth.parquet", columns=[*keys, "x_m", "y_m"]), keys)
    rows = [((round(row["x_m"] / side_m), round(row["y_m"] / side_m)), row) for row in true.to_pylist()]
    traffic, weak, server = (layer(service, kind) for kind in ("traffic", "weak", "server"))
    for found, counts in (
        (traffic, Counter(at for at, _ in rows)),
        (weak, Counter(at for at, row in rows if row["rsrp_dbm_last"] < -85)),
    ):
        assert np.corrcoef(list(found.values()), [counts[at] for at in found])[0, 1] > 0.5
    assert 0.6 * len(rows) < sum(traffic.values()) < len(rows)
    assert np.mean([server[at] + 1 == row["cell_last"] for at, row in rows if at in server]) > 0.65


def test_the_camara_routes_are_off_unless_asked_for(service):
    assert service.http.post("/location-retrieval/v0.5/retrieve", json={}).status_code == 404


def test_a_square_needs_enough_ues_within_the_hour():
    engine, now_s = Engine(Model.load(MODEL)), [0.0]
    counts, first = TrafficCounts(engine, -70, 2, lambda: now_s[0]), engine.site.first_beam[12]

    def report(ids, ue, previous):
        """Each row of `ue` is one report of the same two beams, a second after the last."""
        tracks, count = engine.track_format.new(ids), len(ue)
        beams, levels = np.tile([first + 3, first + 4], count), np.tile([-80.0, -72.0], count)
        reports = Reports.from_rows(ids, np.repeat(ue, 2), np.repeat(np.arange(count), 2), beams, levels)
        for _ in engine.tracker.steps(tracks, reports, np.array(previous)):
            pass
        tracks.motion[:] = (510, 240, 0, 0)
        counts.add(tracks, reports.ue)

    report(["a", "a after a handover"], [0, 0, 0, 1, 1], [-1, -1, -1, 0, -1])
    assert counts.squares() == []
    now_s[0] = 1800
    report(["b"], [0, 0, 0], [-1, -1, -1])
    assert counts.squares() == [(round(510 / counts.side_m), round(240 / counts.side_m), 6, 6, 12)]
    now_s[0] = 3600
    assert counts.squares() == []


@pytest.mark.parametrize(
    "url", ["https://tiles/{z}/{x}.png", "https://a; script-src */{z}/{x}/{y}", "tiles/{z}/{x}/{y}"]
)
def test_a_wrong_tile_address_is_refused(url):
    with pytest.raises(ValidationError, match="--map-tiles must be like"):
        Settings(map_tiles=url)


def test_the_page_shows_layers_a_footprint_and_the_tiles_in_their_place(service, tile_server):
    with sync_playwright() as playwright:
        page, errors, requested = watched_page(playwright)
        page.goto(service.url)
        sectors, tiles, seen = page.locator("path.sector"), page.locator("img.tiles"), set()
        expect(sectors).to_have_count(36, timeout=20_000)
        for kind, legend in (
            ("server", "most often the strongest"),
            ("traffic", "Reports in the last hour"),
            ("weak", "under -85 dBm"),
        ):
            page.select_option("#kind", kind)
            expect(page.locator("#legend")).to_contain_text(legend)
            seen.add(tiles.last.get_attribute("src"))
        assert len(seen) == 3

        # Two masts give the page's scale and offset, by which a tile's corner is turned back into degrees.
        cells = service.get("/v1/site")["cells"]
        pixels = np.array([sectors.nth(index).evaluate(APEX) for index in (0, 35)]) * (1, -1)
        masts_m = np.array([(cells[index]["x_m"], cells[index]["y_m"]) for index in (0, 35)])
        scale = np.ptp(pixels, axis=0).sum() / np.ptp(masts_m, axis=0).sum()
        street = page.locator("img.street-tile").nth(7)
        eventually(lambda: street.evaluate("(image) => image.naturalWidth") == 256)
        z, x, y = map(int, re.findall(r"/(\d+)/(\d+)/(\d+)\.png", street.get_attribute("src"))[0])
        degrees = [math.degrees(math.atan(math.sinh(math.pi * (1 - 2 * y / 2**z)))), 360 * x / 2**z - 180]
        box, corner_m = street.bounding_box(), Origin(lat=45, lon=9).to_metres(np.array(degrees))
        assert (box["x"], -box["y"]) == pytest.approx(pixels[0] + scale * (corner_m - masts_m[0]), abs=3)
        assert 180 < box["width"] < 365
        expect(page.locator(".leaflet-control-attribution")).to_contain_text(CREDIT)

        page.get_by_label("Show UEs").uncheck()  # One of them would take the click.
        expect(page.locator("#markers")).to_be_hidden()
        sectors.nth(13).click(force=True)
        expect(page.locator("#details h2")).to_have_text("Cell 14")
        expect(page.locator("#legend")).to_contain_text("expected RSRP")
        assert f"{service.url}/ui/layer?kind=rsrp&cell=14" in requested
        page.keyboard.press("Escape")
        expect(page.locator("#legend")).to_contain_text("weak reports")
    assert errors == []
    assert [url for url in requested if not url.startswith((service.url + "/", tile_server + "/", "data:"))] == []
