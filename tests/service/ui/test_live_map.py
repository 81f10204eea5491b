import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from tests import town
from tests.servers import eventually
from tests.tools import ROOT, tool
from xapp.cli.replay import Replay
from xapp.client import Client

MARKUP = '<img src=x onerror="document.title=1">/?#&'
# The middle of all that is painted white on the UEs' canvas, in the page's pixels.
WHITE = """() => {
  const canvas = document.getElementById("markers"), box = canvas.getBoundingClientRect();
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let x = 0, y = 0, count = 0;
  for (let n = 0; n < data.length; n += 4) {
    if (data[n] === 255 && data[n + 2] === 255 && data[n + 3] === 255) {
      [x, y, count] = [x + n / 4 % canvas.width, y + Math.floor(n / 4 / canvas.width), count + 1];
    }
  }
  return count ? [box.x + x / count, box.y + y / count] : null;
}"""


@pytest.fixture(scope="module")
def browser():
    path = tool("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        expect.set_options(timeout=20_000)
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def visit(browser, serve):
    """Opens a page. Whatever the test does, there may be no console error and no request to another host."""
    page, errors, requested, home = browser.new_page(viewport={"width": 1200, "height": 800}), [], [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requested.append(request.url))

    def visit(service, path="/"):
        home.append(service.url)
        page.goto(service.url + path)
        return page

    yield visit
    page.close()
    assert errors == []
    assert [url for url in requested if not url.startswith((home[0] + "/", "data:"))] == []


def test_a_ue_moves_and_it_and_a_tile_can_be_clicked(serve, visit):
    service, along = serve(), np.linspace(0, 160, 80)
    page = visit(service)
    expect(page.locator("#notice")).to_contain_text("No report has arrived yet")
    expect(page.locator("#site-name")).to_have_text("<town>")
    expect(page.locator(".cell-name")).to_have_text(list(town.CELLS))

    reports = [
        each | {"ue": MARKUP} for each in town.drive(78, paths=[np.column_stack((along, 80 + 0 * along))]).as_json()
    ]
    service.post([*reports[:20], reports[0] | {"time_s": -5}])
    start = eventually(lambda: page.evaluate(WHITE))
    expect(page.locator("#notice")).to_be_hidden()
    expect(page.locator("#refused")).to_have_text("1 late")
    expect(page.locator("#device")).to_have_text(re.compile("CPU|CUDA"))
    service.post(reports[20:60])
    eventually(lambda: page.evaluate(WHITE)[0] > start[0] + 200)
    page.wait_for_timeout(1500)
    end = page.evaluate(WHITE)
    assert abs(end[1] - start[1]) < 60

    page.mouse.click(*end)
    details, best = page.locator("#details"), service.get(f"/v1/ues/{MARKUP.replace('?#', '%3F%23')}/beams")["use"]
    expect(details.locator("h2")).to_have_text(MARKUP)
    expect(details.locator("tr.advised td").first).to_have_text(best["cell"])
    expect(details.locator("figure .spread")).to_have_count(32)
    assert (page.title(), details.locator("img").count()) == ("beammap", 0)

    page.mouse.click(*start)
    expect(details).to_contain_text("Strongest beams")
    x_m, y_m = map(float, re.findall(r"[\d.]+", details.locator("h2").inner_text()))
    assert np.hypot(x_m - along[19], y_m - 80) < 15
    page.mouse.click(60, 700)
    expect(details).to_contain_text("No UE has been here")


def test_every_layer_can_be_shown_with_a_token(serve, visit, tmp_path):
    scenery = {"image": str(ROOT / "models" / "sample" / "buildings.png"), "corners_m": [[0, 0], [160, 160]]}
    (tmp_path / "scenery.json").write_text(json.dumps(scenery))
    service = serve("--scenery", tmp_path / "scenery.json", BEAMMAP_READ_TOKEN="secret")
    assert {service.http.get(f"/ui/{feed}").status_code for feed in ("status", "site", "ues", "layer?kind=best")} == {
        401
    }
    page = visit(service)
    page.get_by_label("Token").fill("secret")
    page.get_by_role("button", name="Open the map").click()
    expect(page.locator("img.backdrop")).to_be_visible()
    tiles, seen = page.locator("img.tiles"), set()
    for choice, value, legend in (
        ("#kind", "rsrp", "dBm"),
        ("#cell", "007", "dBm"),
        ("#beam", "6", "dBm"),
        ("#kind", "best", "01234567"),
        ("#kind", "evidence", "reports behind"),
        ("#kind", "drift", "has changed"),
    ):
        page.select_option(choice, value)
        eventually(lambda: tiles.last.get_attribute("src") not in seen)
        expect(page.locator("#legend")).to_contain_text(legend)
        expect(tiles).to_have_count(1)
        seen.add(tiles.get_attribute("src"))
    page.select_option("#kind", "")
    expect(tiles).to_have_count(0)


def test_a_service_that_only_records_says_so(serve, visit, tmp_path):
    page = visit(serve("--record", tmp_path / "recording", "--record-only"))
    expect(page.locator("#notice")).to_contain_text("Recording, with no model")


def test_the_api_page_needs_no_internet(serve, visit):
    expect(visit(serve(), "/docs").get_by_text("/v1/ues/{ue}/location")).to_be_visible()


def test_an_indoor_ue_is_marked(serve, visit):
    service, replay = serve("--model", ROOT / "models/district"), Replay.read(ROOT / "models/district-sample")
    with Client(service.target) as client:
        list(replay.run(client, 0))
    page, ues = visit(service), service.get("/v1/ues", limit=2000)["ues"]
    eventually(
        lambda: (
            page.evaluate(WHITE.replace("data[n + 2] === 255", "data[n + 1] < 170 && data[n + 2] > 230"))
            or page.wait_for_timeout(200)
        )
    )
    page.locator("#wanted").press_sequentially(max(ues, key=lambda place: place["probability_indoor"])["ue"])
    page.press("#wanted", "Enter")
    expect(page.locator("#details")).to_contain_text(re.compile(r"(9\d|100)% indoors"))
