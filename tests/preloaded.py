"""What the processes of `forking.py` start with: the service's modules, and its kernels."""

import gc

import xapp.cli.main
import xapp.service.runner  # noqa: F401
from tests.kernels import load_kernels

load_kernels()
gc.collect()
gc.freeze()
