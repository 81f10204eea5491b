import importlib
import pkgutil

import benchmarks


def test_every_benchmark_still_finds_what_it_imports():
    names = [module.name for module in pkgutil.walk_packages(benchmarks.__path__, "benchmarks.")]
    assert "benchmarks.baselines.lstm" in names
    for name in names:
        importlib.import_module(name)
