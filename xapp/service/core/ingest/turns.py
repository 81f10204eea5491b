"""How two batches run at once, while each UE's reports keep their order."""

import threading
from collections.abc import Iterable


class Turn:
    """One batch's place in line. The next batch may start once this one has named its UEs."""

    def __init__(self, before: "Turn | None" = None) -> None:
        self._before, self._ues = before, frozenset[str]()
        self.named, self._finished = threading.Event(), threading.Event()

    def name(self, ues: Iterable[str]) -> frozenset[str]:
        """Returns those of the UEs that the batch before is still working on."""
        self._ues = frozenset(ues)
        self.named.set()
        return self._ues & self._before._ues if self._before else frozenset()

    def wait_for_earlier(self) -> None:
        if self._before:
            self._before._finished.wait()
            self._before = None

    def finish(self) -> None:
        self.wait_for_earlier()
        self.name(())
        self._finished.set()
