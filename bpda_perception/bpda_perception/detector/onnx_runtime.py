"""The ONNX Runtime back end."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Mapping

import numpy as np
import onnxruntime

from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_perception.detector.network import Shapes, one_line, read_signature

CUDA, CPU = "CUDAExecutionProvider", "CPUExecutionProvider"


class OnnxRuntime:
    def __init__(self, path: Path) -> None:
        self._path, self.signature = path, read_signature(path)
        options = onnxruntime.SessionOptions()
        options.log_severity_level = 4  # its errors are raised too
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # mapping shares these cores
        if os.environ.get("OMP_NUM_THREADS", "").isdecimal():
            options.intra_op_num_threads = int(os.environ["OMP_NUM_THREADS"])
        providers = [name for name in (CUDA, CPU) if name in onnxruntime.get_available_providers()]
        try:
            self._session = onnxruntime.InferenceSession(str(path), options, providers)
        except Exception as error:  # its errors have no common base
            raise InputError(f"{path}: ONNX Runtime cannot load it: {one_line(error)}") from None
        self._session.disable_fallback()
        device = "the GPU" if CUDA in self._session.get_providers() else "the CPU"
        failed = ", since its CUDA provider did not start" if CUDA in providers and device == "the CPU" else ""
        self.description = f"ONNX Runtime {onnxruntime.__version__} on {device}{failed}"
        self._inputs: dict[str, Array] = {}

    def bind(self, shapes: Shapes) -> Mapping[str, Array]:
        kinds = {tensor.name: tensor.type[len("tensor(") : -1] for tensor in self._session.get_inputs()}
        self._inputs = {n: np.zeros(shapes[n], "float32" if k == "float" else k) for n, k in kinds.items()}
        return self._inputs

    def run(self) -> Mapping[str, Array]:
        names = [tensor.name for tensor in self._session.get_outputs()]
        try:
            return dict(zip(names, self._session.run(names, self._inputs)))
        except Exception as error:
            raise InputError(f"{self._path}: ONNX Runtime cannot run it: {one_line(error)}") from None

    def close(self) -> None:
        self._session, self._inputs = None, {}
