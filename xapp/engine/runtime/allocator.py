"""Settings of the C allocator that training and serving depend on for speed and memory."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
LARGE_BLOCK_BYTES = 2**20  # Above a batch's own arrays, which would be faulted in anew each time.


def keep_freed_memory() -> None:
    """glibc hands large blocks back to the kernel at once, and each batch would have to fault them in again."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        libc.mallopt(_M_TRIM_THRESHOLD, 2**27)
        libc.mallopt(_M_MMAP_THRESHOLD, 2**25)
        libc.mallopt(_M_ARENA_MAX, 1)  # Other threads' arenas shrink whatever the thresholds say.


@contextmanager
def returning_freed_memory() -> Iterator[None]:
    """Large blocks get pages of their own meanwhile, and what is free at the end goes back to the kernel.

    Batches run faster on a heap that never shrinks, but each model would leave a hole of its own size in it.
    """
    if sys.platform != "linux" or not hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        yield
        return
    libc.mallopt(_M_MMAP_THRESHOLD, LARGE_BLOCK_BYTES)
    try:
        yield
    finally:
        keep_freed_memory()
        libc.malloc_trim(0)
