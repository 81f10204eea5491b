"""`beammap serve` as a child process."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from xapp.data.errors import InputError

# The first start compiles the tracker's kernels.
START_PATIENCE_S = 300.0
STOP_PATIENCE_S = 30.0
_READY = re.compile(r"Ready: REST on (\S+), gRPC on (\S+)")


class ServiceProcess:
    """Ready on return. It takes free ports unless told otherwise, and no BEAMMAP_* variable of the caller's."""

    def __init__(
        self,
        log_path: Path,
        arguments: Sequence[str | Path],
        variables: Mapping[str, str] | None = None,
        command: Sequence[str] = (sys.executable, "-m", "xapp", "serve"),
    ) -> None:
        self.log_path = log_path
        environment = {name: value for name, value in os.environ.items() if not name.startswith("BEAMMAP_")}
        environment |= {"BEAMMAP_HTTP_PORT": "0", "BEAMMAP_GRPC_PORT": "0", **(variables or {})}
        log_path.write_text("")
        self.process = self._start([*command, *arguments], environment)
        try:
            self.url, self.target = self._await_ready()
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(STOP_PATIENCE_S)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _start(self, words: Sequence[str | Path], environment: Mapping[str, str]) -> subprocess.Popen[bytes]:
        with self.log_path.open("a") as log:
            return subprocess.Popen(words, stdout=log, stderr=log, env=environment)

    def _await_ready(self) -> tuple[str, str]:
        deadline_s = time.monotonic() + START_PATIENCE_S
        while not (ready := _READY.search(self.log_path.read_text())):
            if self.process.poll() is not None or time.monotonic() > deadline_s:
                raise InputError(f"the service did not start:\n{self.log_path.read_text().strip()}")
            time.sleep(0.05)
        return ready[1], ready[2]
