"""The decorator for loops that numpy cannot vectorize."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _cache_folder() -> str:
    """One folder for each version of the engine's kernels.

    Numba notices an edit to a kernel's own file, but not to the files whose kernels it calls.
    """
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    kernels = b"".join(source for source in sources if b"xapp.engine.runtime.kernels" in source)
    version = hashlib.sha256(kernels).hexdigest()[:16]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(home, "beammap"), version)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return tempfile.mkdtemp(prefix="beammap-")
    return str(folder)


setattr(numba.config, "CACHE_DIR", _cache_folder())  # noqa: B010  (numba declares its settings at run time)


# No fastmath: it lets rounding depend on the CPU and on what was compiled first, and a particle
# filter turns a last-bit difference into another track.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = _OPTIONS | {"no_cpython_wrapper": True}  # Calling one of these from Python crashes.


def kernel(function: _Function) -> _Function:
    """Compile on first use, keep the result on disk, and run without the interpreter lock."""
    return cast(_Function, numba.njit(nogil=True, cache=True, **_OPTIONS)(function))


def subkernel(function: _Function) -> _Function:
    """A kernel that only others call. With no entry from Python it compiles far sooner."""
    return cast(_Function, numba.njit(**_INNER)(function))


def step(function: _Function) -> _Function:
    """A subkernel that does not allocate, and so need not count references to every array that it is given."""
    return cast(_Function, numba.njit(_nrt=False, **_INNER)(function))


def inlined(function: _Function) -> _Function:
    """A small step for the innermost loop of others."""
    return cast(_Function, numba.njit(forceinline=True, _nrt=False, **_INNER)(function))
