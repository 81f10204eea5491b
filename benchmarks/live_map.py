"""The live map's frame rate in headless Chromium, with no GPU: python -m benchmarks.live_map."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import typer
from playwright.sync_api import sync_playwright

from benchmarks.load.__main__ import warmed
from benchmarks.load.driver import Run
from benchmarks.load.servers import service
from benchmarks.load.traffic import Traffic
from benchmarks.scoring import SHIPPED, SITES, EvaluationSet, Rows, print_table
from xapp.engine.model import Model

FRAME_TIMES_MS = """async (seconds) => {
  const times = [await new Promise(requestAnimationFrame)];
  while (times.at(-1) - times[0] < 1000 * seconds) times.push(await new Promise(requestAnimationFrame));
  return times.slice(1).map((time, n) => time - times[n]).sort((a, b) => a - b);
}"""


def main(
    model: Path = SHIPPED, test_dir: Path = SITES / "probe-1" / "test", seconds: float = 8, screenshot: str = ""
) -> Rows:
    """Each UE reports once a second, which leaves the browser a core."""
    test_set, rows = EvaluationSet.read(test_dir, Model.load(model).site), {}
    for ues in (20, 1000):
        traffic = Traffic(test_set, ues, "ue")
        with service(model) as running, sync_playwright() as playwright, ThreadPoolExecutor() as pool:
            page = playwright.chromium.launch(
                executable_path=shutil.which("chromium"), args=["--disable-gpu"]
            ).new_page()
            load = pool.submit(Run(running, traffic, seconds + 5, ues, warmed(running, traffic)).measure)
            page.goto(running.url)
            page.wait_for_timeout(3000)
            frames_ms = page.evaluate(FRAME_TIMES_MS, seconds)
            rows[f"{ues:,} UEs"] = {
                "shown": page.inner_text("#count"),
                "frames_a_second": round(len(frames_ms) / seconds),
                "p99_frame_ms": round(frames_ms[int(0.99 * len(frames_ms))]),
            }
            if screenshot:
                page.screenshot(path=screenshot)
            load.result()
    print_table(rows, ("shown", "frames_a_second", "p99_frame_ms"))
    return rows


if __name__ == "__main__":
    typer.run(main)
