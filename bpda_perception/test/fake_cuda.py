"""A strict fake of the CUDA runtime, after NVIDIA's API reference.

Its functions are real C function pointers, so arguments pass through ctypes as they would to the library. Work on a
stream is done only when the stream is waited for, and the device's memory cannot be read from the host.
"""

import ctypes
from ctypes import CFUNCTYPE, POINTER, c_int, c_size_t, c_void_p

import numpy as np

SUCCESS, INVALID_VALUE, NO_DEVICE = 0, 1, 100
MESSAGES = {INVALID_VALUE: b"invalid argument", NO_DEVICE: b"no CUDA-capable device is detected"}
PROTOTYPES = {
    "cudaGetDevice": [POINTER(c_int)],
    "cudaGetDeviceProperties": [c_void_p, c_int],
    "cudaDeviceGetAttribute": [POINTER(c_int), c_int, c_int],
    "cudaStreamCreate": [POINTER(c_void_p)],
    "cudaStreamSynchronize": [c_void_p],
    "cudaStreamDestroy": [c_void_p],
    "cudaMalloc": [POINTER(c_void_p), c_size_t],
    "cudaMallocHost": [POINTER(c_void_p), c_size_t],
    "cudaFree": [c_void_p],
    "cudaFreeHost": [c_void_p],
    "cudaMemcpyAsync": [c_void_p, c_void_p, c_size_t, c_int, c_void_p],
}


class FakeCuda:
    def __init__(self, name="Orin", multiprocessors=16, present=True):
        self.name, self.present, self.attributes = name, present, {16: multiprocessors, 75: 8, 76: 7}
        self.device, self.host, self.streams, self.faults, self.allocations = {}, {}, {}, [], 0
        self._next = 0x7F00_0000_0000  # beyond 32 bits, where a pointer that is passed as an int is lost
        for function, arguments in PROTOTYPES.items():
            setattr(self, function, self._entry(getattr(self, "_" + function), arguments))
        self.cudaGetErrorString = lambda status: MESSAGES[status.value]

    def _entry(self, action, kinds):
        def guarded(*arguments):
            try:
                action(*arguments)
            except (AssertionError, KeyError) as fault:
                self.faults.append(f"{action.__name__}: {fault!r}")
                return INVALID_VALUE
            return SUCCESS if self.present else NO_DEVICE

        pointer = CFUNCTYPE(c_int, *kinds)(guarded)

        def call(*arguments):
            # A loaded library has no prototypes: ctypes would cut a Python int to 32 bits.
            assert not any(isinstance(a, int) for a in arguments), "an argument without its C type"
            return pointer(*arguments)

        return call

    def _handle(self):
        self._next += 1 << 32
        return self._next

    def _cudaGetDevice(self, index):
        index[0] = 0

    def _cudaGetDeviceProperties(self, properties, index):
        assert index == 0
        ctypes.memmove(properties, self.name.encode().ljust(1032, b"\0"), 1032)

    def _cudaDeviceGetAttribute(self, value, attribute, index):
        value[0] = self.attributes[attribute]

    def _cudaStreamCreate(self, stream):
        stream[0] = self._handle()
        self.streams[stream[0]] = []

    def _cudaStreamSynchronize(self, stream):
        while self.streams[stream]:
            self.streams[stream].pop(0)()

    def _cudaStreamDestroy(self, stream):
        del self.streams[stream]

    def _cudaMalloc(self, address, size):
        address[0], self.allocations = self._handle(), self.allocations + 1
        self.device[address[0]] = np.full(size, 0xFF, np.uint8)  # NaN, as floats

    def _cudaMallocHost(self, address, size):
        memory = np.full(size, 0xFF, np.uint8)
        address[0], self.allocations = memory.ctypes.data, self.allocations + 1
        self.host[address[0]] = memory

    def _cudaFree(self, address):
        del self.device[address]

    def _cudaFreeHost(self, address):
        del self.host[address]

    def _cudaMemcpyAsync(self, target, source, size, kind, stream):
        to, of = {1: (self.device, self.host), 2: (self.host, self.device)}[kind]
        assert len(to[target]) == len(of[source]) == size, "not the size of the buffers"
        self.streams[stream].append(lambda: np.copyto(to[target], of[source]))
