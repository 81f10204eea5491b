"""How several batches run at once, while each UE's reports keep their order."""

import threading
from collections.abc import Iterable


class Reservation:
    """The UEs that one batch works on. The next batch may start once this one has reserved them."""

    def __init__(self, earlier: Iterable["Reservation"] = ()) -> None:
        self._earlier, self._ues, self._succeeded = list(earlier), frozenset[str](), False
        self.reserved, self.released = threading.Event(), threading.Event()

    def reserve(self, ues: Iterable[str]) -> frozenset[str]:
        """Returns those of the UEs that earlier batches are still working on."""
        self._ues = frozenset(ues)
        self.reserved.set()
        return frozenset[str]().union(*(self._ues & each._ues for each in self._earlier))

    def wait_for_earlier(self) -> bool:
        """Returns whether they all succeeded."""
        for each in self._earlier:
            each.released.wait()
        return all(each._succeeded for each in self._earlier)

    def release(self, succeeded: bool) -> None:
        self._earlier, self._ues, self._succeeded = [], frozenset(), succeeded
        self.reserved.set()
        self.released.set()
