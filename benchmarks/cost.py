"""What a command costs."""

import os
import subprocess
import sys
import time

from xapp.evaluation.metrics import Figures

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def cost_of(*arguments: object) -> Figures:
    """Run Python with these arguments. Its numerical libraries get one thread, since more would spin."""
    command, began_s = [sys.executable, *map(str, arguments)], time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawn(sys.executable, command, os.environ | ONE_THREAD), 0)
    if code := os.waitstatus_to_exitcode(status):
        raise subprocess.CalledProcessError(code, command)
    return {
        "minutes": (time.perf_counter() - began_s) / 60,
        "cpu_minutes": (usage.ru_utime + usage.ru_stime) / 60,
        "peak_gb": usage.ru_maxrss * 1024 / 1e9,
    }
