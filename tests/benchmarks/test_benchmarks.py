import importlib
import pkgutil

import benchmarks
from benchmarks.results import pages
from benchmarks.results.__main__ import TABLES


def test_every_benchmark_still_finds_what_it_imports():
    names = [module.name for module in pkgutil.walk_packages(benchmarks.__path__, "benchmarks.")]
    assert "benchmarks.baselines.lstm" in names
    for name in names:
        importlib.import_module(name)


def test_the_manual_has_a_filled_place_for_every_table_and_for_no_other():
    places = [place for page in pages.pages() for place in pages.PLACE.finditer(page.read_text())]
    assert sorted(place["name"] for place in places) == sorted(TABLES)
    assert [place["name"] for place in places if "|---" not in place[0]] == []


def test_a_table_rounds_its_figures_and_leaves_out_those_that_a_row_lacks():
    rows = {"a": {"mean_m": 1234.56, "count": 12000}, "b": {"mean_m": 0.012345}}
    text = pages.table("Site", rows, {"Mean": "{mean_m} m", "Count": "{count}"})
    assert text.splitlines()[2:] == ["| a | 1,235 m | 12,000 |", "| b | 0.0123 m |  |"]
