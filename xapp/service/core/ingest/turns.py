"""How several batches run at once, while each UE's reports keep their order."""

import threading
from collections.abc import Iterable


class Turn:
    """One batch's place in line. The next batch may start once this one has named its UEs."""

    def __init__(self, earlier: Iterable["Turn"] = ()) -> None:
        self._earlier, self._ues = list(earlier), frozenset[str]()
        self.named, self.finished = threading.Event(), threading.Event()

    def name(self, ues: Iterable[str]) -> frozenset[str]:
        """Returns those of the UEs that earlier batches are still working on."""
        self._ues = frozenset(ues)
        self.named.set()
        return frozenset[str]().union(*(self._ues & each._ues for each in self._earlier))

    def wait_for_earlier(self) -> None:
        for each in self._earlier:
            each.finished.wait()

    def finish(self) -> None:
        self._earlier, self._ues = [], frozenset()
        self.named.set()
        self.finished.set()
