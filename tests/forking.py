"""Runs the `beammap` command in a process of its own, which is forked from one that has loaded the code already.

That saves three seconds at each start. The tests of the chart and of the tutorial start the installed command.
"""

import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["pytest", "tests.preloaded"])


class Forked:
    """As much of `subprocess.Popen` as the tests use. It appends what it prints to two files, which may be one."""

    def __init__(self, arguments, out, err, environment=None):
        given = [*map(str, arguments)], str(out), str(err), dict(environment or os.environ)
        self._process = _CONTEXT.Process(target=_main, args=given)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("beammap", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def beammap(*arguments):
    """Runs it to its end."""
    with tempfile.TemporaryDirectory() as folder:
        out, err = Path(folder, "out"), Path(folder, "err")
        process = Forked(arguments, out, err)
        try:
            return subprocess.CompletedProcess(arguments, process.wait(300), out.read_text(), err.read_text())
        finally:
            process.kill()


def _main(arguments, out, err, environment):
    from xapp.cli.main import main

    for stream, path in ((1, out), (2, err)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), stream)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["beammap", *arguments]
    main()
