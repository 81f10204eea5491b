import subprocess
import sys

from tests.tools import ROOT

# In a process of its own, since other tests leave their kernels compiled.
PROGRAM = """
import gc
from pathlib import Path

from numba.core.dispatcher import Dispatcher

from xapp.data.files.site_folder import read_traffic
from xapp.engine.engine import Engine
from xapp.engine.model import Model
from xapp.engine.offline import Question, adapt, locate
from xapp.engine.warm_up import warm_up

def compiled():
    kernels = [each for each in gc.get_objects() if type(each).__base__ is Dispatcher]
    return {(each.__name__, types) for each in kernels for types in each.signatures}

engine = Engine(Model.load(Path("models/district")))
warm_up(engine)
before, reports = compiled(), read_traffic(Path("models/district-sample"), engine.site)[0]
reports = reports.take((reports.ue < 60).nonzero()[0])
locate(engine, reports, Question(beams="map", ahead_s=1))
adapt(engine, reports)
print(len(before), *(name for name, _ in compiled() - before))
"""


def test_no_kernel_is_left_to_compile_after_the_warm_up():
    count, *late = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=ROOT, text=True).split()
    assert int(count) > 10
    assert late == []
