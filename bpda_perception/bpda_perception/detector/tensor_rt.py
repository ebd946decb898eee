"""The TensorRT back end. It keeps to the named-tensor calls, which 8.5, 8.6 and 10 share."""

from __future__ import annotations

import hashlib
import json
import os
import re
from pathlib import Path
from threading import Lock
from typing import Any, Callable, Mapping

from bpda_core.downloads import cache_folder
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_perception.detector.cuda import Buffer, Cuda
from bpda_perception.detector.network import Shapes, Signature, one_line, read_signature

ENGINES = (".engine", ".plan", ".trt")
WORKSPACE = 1 << 30  # bytes for the builder; by default it may take all, and a Jetson's memory is the system's too
# By name, since tensorrt.nptype of early 8.5 fails with NumPy 1.24.
KINDS = {"FLOAT": "float32", "HALF": "float16", "INT32": "int32", "INT64": "int64", "UINT8": "uint8", "BOOL": "bool"}
# A transformer's layer norms square their inputs, which overflows FP16. Before opset 17 they are written out in parts.
LAYER_NORMS = ({"LayerNormalization"}, {"ReduceMean", "Sqrt"})
_BUILDING = Lock()  # a node that is configured anew waits for the engine that it began before, and builds no second


class TooNew(InputError):
    """TensorRT 11 has no FP16 flag: the precision must be written into the model."""


class TensorRT:
    def __init__(self, path: Path, say: Callable[[str], None], precision: str = "auto") -> None:
        import tensorrt

        self._trt, self._path, self._say = tensorrt, path, say
        self._version = tuple(map(int, tensorrt.__version__.split(".")[:2]))
        if not (8, 5) <= self._version < (11, 0):
            fault = TooNew if self._version >= (11, 0) else InputError
            raise fault(f"TensorRT is {tensorrt.__version__}, expected 8.5 to 10; or use the onnxruntime back end")
        self._cuda = Cuda()
        self._logger = _logger(tensorrt)
        self._runtime = tensorrt.Runtime(self._logger)  # must outlive the engine, and the engine its context
        self._engine: Any = None
        self._context: Any = None
        self._inputs: dict[str, Buffer] = {}
        self._outputs: dict[str, Buffer] = {}
        self._prebuilt = path.suffix.lower() in ENGINES
        self.signature = self._open_engine() if self._prebuilt else read_signature(path)
        fragile = any(parts <= self.signature.operators for parts in LAYER_NORMS)
        self._half = precision == "fp16" or (precision == "auto" and not fragile)
        built = "" if self._prebuilt else " FP16" if self._half else " FP32"
        self.description = f"TensorRT {tensorrt.__version__}{built} on {self._cuda.device}"

    def bind(self, shapes: Shapes) -> Mapping[str, Array]:
        self._release()
        if not self._prebuilt:
            with _BUILDING:
                self._engine = self._cached_engine(shapes)
        context = self._context = self._engine.create_execution_context()
        self._check(context, "has no memory for it")
        for name, shape in shapes.items():
            self._check(context.set_input_shape(name, shape), f"refuses {name} of shape {shape}")
        for name in self._tensors():
            shape, kind = tuple(context.get_tensor_shape(name)), self._engine.get_tensor_dtype(name).name
            self._check(min(shape, default=0) >= 0, f"cannot tell the size of {name}; export it without NMS")
            self._check(kind in KINDS, f"gives {name} as {kind}, which NumPy lacks")
            buffer = self._cuda.allocate(shape, KINDS[kind])
            self._check(context.set_tensor_address(name, buffer.device), f"refuses the buffer of {name}")
            (self._inputs if name in shapes else self._outputs)[name] = buffer
        return {name: buffer.host for name, buffer in self._inputs.items()}

    def run(self) -> Mapping[str, Array]:
        for buffer in self._inputs.values():
            self._cuda.upload(buffer)
        self._check(self._context.execute_async_v3(self._cuda.stream), "failed to run it")
        for buffer in self._outputs.values():
            self._cuda.download(buffer)
        self._cuda.wait()
        return {name: buffer.host for name, buffer in self._outputs.items()}

    def close(self) -> None:
        self._release()
        self._engine = None

    def _release(self) -> None:
        self._context, self._inputs, self._outputs = None, {}, {}
        self._cuda.free()

    def _tensors(self) -> list[str]:
        return [self._engine.get_tensor_name(index) for index in range(self._engine.num_io_tensors)]

    def _open_engine(self) -> Signature:
        plan, metadata = _without_header(self._path.read_bytes())
        engine = self._engine = self._runtime.deserialize_cuda_engine(plan)
        here = f"{self._cuda.device}, TensorRT {self._trt.__version__}"
        self._check(engine, f"cannot load it. An engine fits one device and version, and this is {here}; give the ONNX")
        inputs, outputs = {}, {}
        for name in self._tensors():
            shape = tuple(engine.get_tensor_shape(name))
            if engine.get_tensor_mode(name) != self._trt.TensorIOMode.INPUT:
                outputs[name] = shape
            elif -1 in shape:  # the least batch, at the size that the engine was tuned for
                least, usual, _ = map(tuple, engine.get_tensor_profile_shape(name, 0))
                inputs[name] = least[:1] + usual[1:]
            else:
                inputs[name] = shape
        return Signature(inputs, outputs, metadata)

    def _cached_engine(self, shapes: Shapes) -> Any:
        digest = hashlib.sha256(self._path.read_bytes())
        digest.update(repr(sorted(shapes.items())).encode())
        name = f"{self._path.stem[:80]}-{digest.hexdigest()[:16]}-{self._cuda.device}-{self._trt.__version__}"
        file = cache_folder() / "engines" / (re.sub(r"[^\w.-]", "_", name) + "-fp32" * (not self._half) + ".engine")
        if file.exists():
            engine = self._runtime.deserialize_cuda_engine(file.read_bytes())
            if engine is not None:
                return engine
            self._say(f"{file} does not load ({self._complaints()}); building it again")
        self._say(f"Building a TensorRT engine for {self._path.name}, on first use only; this can take many minutes")
        plan = self._build(shapes)
        aside = file.with_suffix(f".{os.getpid()}.part")
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            aside.write_bytes(plan)
            aside.replace(file)
        except OSError as error:
            self._say(f"The engine cannot be kept in {file.parent} ({error.strerror}); set XDG_CACHE_HOME")
        engine = self._runtime.deserialize_cuda_engine(plan)
        self._check(engine, "cannot load the engine that it built")
        return engine

    def _build(self, shapes: Shapes) -> bytes:
        trt = self._trt
        builder = trt.Builder(self._logger)
        flags = 0 if self._version >= (10, 0) else 1 << int(trt.NetworkDefinitionCreationFlag.EXPLICIT_BATCH)
        network = builder.create_network(flags)
        parser = trt.OnnxParser(network, self._logger)
        if not parser.parse_from_file(str(self._path)):
            faults = "; ".join(parser.get_error(index).desc() for index in range(parser.num_errors))
            raise InputError(f"{self._path}: TensorRT {trt.__version__} cannot read it: {one_line(faults)}")
        config = builder.create_builder_config()
        config.set_memory_pool_limit(trt.MemoryPoolType.WORKSPACE, WORKSPACE)
        if self._half:
            config.set_flag(trt.BuilderFlag.FP16)
        free = [name for name, shape in self.signature.inputs.items() if -1 in shape]
        if free:
            profile = builder.create_optimization_profile()
            for name in free:
                profile.set_shape(name, shapes[name], shapes[name], shapes[name])
            config.add_optimization_profile(profile)
        plan = builder.build_serialized_network(network, config)
        self._check(plan, "cannot build an engine from it")
        return bytes(plan)

    def _check(self, result: object, problem: str) -> None:
        """TensorRT reports a failure as None or False, and gives its reason to the logger."""
        if result is None or result is False:
            raise InputError(f"{self._path}: TensorRT {problem} ({self._complaints()})")

    def _complaints(self) -> str:
        errors, self._logger.errors = self._logger.errors, []
        return one_line("; ".join(errors)) or "no reason given"


_LOGGERS: dict[Any, Any] = {}


def _logger(trt: Any) -> Any:
    """TensorRT holds on to the first logger that it is given, so there is one for the life of the process."""

    class Logger(trt.ILogger):
        def __init__(self) -> None:
            trt.ILogger.__init__(self)
            self.errors: list[str] = []

        def log(self, severity: Any, message: str) -> None:
            if severity in (trt.ILogger.Severity.INTERNAL_ERROR, trt.ILogger.Severity.ERROR):
                self.errors = [*self.errors[-2:], message]

    if trt not in _LOGGERS:
        _LOGGERS[trt] = Logger()
        trt.init_libnvinfer_plugins(_LOGGERS[trt], "")
    return _LOGGERS[trt]


def _without_header(data: bytes) -> tuple[bytes, dict[str, str]]:
    """Ultralytics puts a length and its metadata, as JSON, before an engine. The values become text, as in ONNX."""
    end = 4 + int.from_bytes(data[:4], "little")
    if data[4:5] == b"{" and end < len(data):
        try:
            found = json.loads(data[4:end]).items()
            return data[end:], {key: json.dumps(value) if key == "names" else str(value) for key, value in found}
        except ValueError:
            pass
    return data, {}
