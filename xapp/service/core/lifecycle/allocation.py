"""The C allocator while a model is loaded."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from xapp.engine.runtime.allocator import keep_freed_memory

_M_MMAP_THRESHOLD, LARGE_BLOCK_BYTES = -3, 2**19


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
