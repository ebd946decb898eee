"""The few calls of the CUDA runtime that TensorRT needs. JetPack has the library, but no Python binding for it."""

from __future__ import annotations

import ctypes
import math
from ctypes import byref, c_int, c_size_t, c_void_p
from typing import Any, NamedTuple

import numpy as np

from bpda_core.errors import InputError
from bpda_core.geometry import Array

LIBRARIES = (
    *("libcudart.so", "/usr/local/cuda/lib64/libcudart.so"),
    *("libcudart.so.13", "libcudart.so.12", "libcudart.so.11.0"),
)
TO_DEVICE, TO_HOST = 1, 2  # cudaMemcpyKind
MULTIPROCESSORS, MAJOR, MINOR = 16, 75, 76  # cudaDeviceAttr
PROPERTIES_BYTES = 4096  # room for any version's cudaDeviceProp, which begins with the name


class Buffer(NamedTuple):
    host: Array  # page-locked
    device: int


def load_library() -> Any:
    for name in LIBRARIES:
        try:
            return ctypes.CDLL(name)
        except OSError:
            continue
    raise InputError("TensorRT is installed, but libcudart.so was not found; add CUDA's lib64 to LD_LIBRARY_PATH")


class Cuda:
    """One stream, and the buffers that go with it."""

    def __init__(self) -> None:
        self._library = load_library()
        self._library.cudaGetErrorString.restype = ctypes.c_char_p
        self._buffers: list[Buffer] = []
        self.stream = 0
        index, properties = c_int(), ctypes.create_string_buffer(PROPERTIES_BYTES)
        self._call("cudaGetDevice", byref(index))
        self._call("cudaGetDeviceProperties", properties, index)
        facts = [c_int(), c_int(), c_int()]
        for fact, attribute in zip(facts, (MAJOR, MINOR, MULTIPROCESSORS)):
            self._call("cudaDeviceGetAttribute", byref(fact), c_int(attribute), index)
        # Every Orin is named "Orin"; they differ in their multiprocessors.
        self.device = "{} sm{}{} x{}".format(properties.value.decode(errors="replace"), *(f.value for f in facts))

    def allocate(self, shape: tuple[int, ...], kind: str) -> Buffer:
        size, host, device = max(math.prod(shape), 1) * np.dtype(kind).itemsize, c_void_p(), c_void_p()
        if not self.stream:
            stream = c_void_p()
            self._call("cudaStreamCreate", byref(stream))
            self.stream = stream.value or 0
        self._call("cudaMallocHost", byref(host), c_size_t(size))
        self._call("cudaMalloc", byref(device), c_size_t(size))
        array: Array = np.ndarray(shape, kind, memoryview((ctypes.c_char * size).from_address(host.value or 0)))
        array.fill(0)
        self._buffers.append(Buffer(array, device.value or 0))
        return self._buffers[-1]

    def upload(self, buffer: Buffer) -> None:
        self._copy(buffer.device, buffer.host.ctypes.data, buffer.host.nbytes, TO_DEVICE)

    def download(self, buffer: Buffer) -> None:
        self._copy(buffer.host.ctypes.data, buffer.device, buffer.host.nbytes, TO_HOST)

    def wait(self) -> None:
        self._call("cudaStreamSynchronize", c_void_p(self.stream))

    def free(self) -> None:
        while self._buffers:
            buffer = self._buffers.pop()
            self._call("cudaFree", c_void_p(buffer.device))
            self._call("cudaFreeHost", c_void_p(buffer.host.ctypes.data))
        if self.stream:
            stream, self.stream = self.stream, 0
            self._call("cudaStreamDestroy", c_void_p(stream))

    def _copy(self, target: int, source: int, size: int, kind: int) -> None:
        pointers = c_void_p(target), c_void_p(source)
        self._call("cudaMemcpyAsync", *pointers, c_size_t(size), c_int(kind), c_void_p(self.stream))

    def _call(self, function: str, *arguments: Any) -> None:
        status = getattr(self._library, function)(*arguments)
        if status:
            reason = self._library.cudaGetErrorString(c_int(status)).decode()
            raise InputError(
                f"TensorRT cannot use the GPU: {function} says {reason!r}. A container needs `--runtime nvidia`; "
                "to run without a GPU, set the back end to onnxruntime"
            )
