"""What the processes of `forking.py` start with: the service's modules, and its kernels."""

import gc

import xapp.cli.main
import xapp.service.runner  # noqa: F401
from tests.tools import ROOT
from xapp.engine.engine import Engine
from xapp.engine.model import Model
from xapp.engine.warm_up import warm_up

warm_up(Engine(Model.load(ROOT / "models" / "district")))
gc.collect()
gc.freeze()
