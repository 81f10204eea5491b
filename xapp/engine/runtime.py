"""ONNX Runtime, and which device it really runs on."""

import ctypes
import logging
import os
from typing import Any, Literal

import onnxruntime
from numpy.typing import NDArray

from xapp.data.errors import InputError

log = logging.getLogger(__name__)

Device = Literal["auto", "cpu", "cuda"]
CPU, CUDA = "CPUExecutionProvider", "CUDAExecutionProvider"
_FATAL_ONLY = 4


class Graph:
    def __init__(self, content: bytes, device: Literal["cpu", "cuda"]) -> None:
        options = onnxruntime.SessionOptions()
        # The graphs are small: a second thread costs more than it gains, and spins while it waits.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.enable_mem_pattern = False  # It would keep a plan for every batch size.
        options.log_severity_level = _FATAL_ONLY
        providers = [CUDA, CPU] if device == "cuda" else [CPU]
        try:
            self._session = onnxruntime.InferenceSession(content, options, providers, enable_fallback=0)
        except Exception as error:  # ONNX Runtime's errors share no narrower base.
            raise InputError(f"ONNX Runtime cannot load the model: {str(error).strip().splitlines()[0]}") from error

    @property
    def provider(self) -> str:
        return str(self._session.get_providers()[0])

    def run(self, **inputs: NDArray[Any]) -> list[NDArray[Any]]:
        return list(self._session.run(None, inputs))


def choose_device(content: bytes, wanted: Device) -> Literal["cpu", "cuda"]:
    """CUDA if it is allowed and a graph really loads on it. ONNX Runtime lists it even where it cannot work."""
    onnxruntime.set_default_logger_severity(_FATAL_ONLY)
    obstacle = "not asked for" if wanted == "cpu" else _cuda_obstacle(content)
    if obstacle and wanted == "cuda":
        raise InputError(
            f"--device cuda: CUDA cannot be used ({obstacle}). Install the gpu extra and a driver, or use --device auto"
        )
    log.info("ONNX Runtime runs on %s", f"the CPU (CUDA: {obstacle})" if obstacle else "CUDA")
    return "cpu" if obstacle else "cuda"


def _cuda_obstacle(content: bytes) -> str | None:
    if CUDA not in onnxruntime.get_available_providers():
        return "this build of ONNX Runtime has none"
    try:
        ctypes.CDLL("libcuda.so.1" if os.name == "posix" else "nvcuda.dll")
    except OSError:
        return "no NVIDIA driver"
    try:
        onnxruntime.preload_dlls()  # Finds the libraries that the gpu extra installs.
        return None if Graph(content, "cuda").provider == CUDA else "its libraries did not load"
    except InputError as error:
        return str(error)
