"""A strict fake of TensorRT's Python API in versions 8.5, 8.6 and 10, after NVIDIA's reference and bindings.

It computes with ONNX Runtime, rounded to half precision. What the real one reports to its logger and answers with None
or False, so does this. A wrong type raises TypeError, as pybind11 does, and a bad buffer fails an assertion.
"""

import enum
import pickle
import weakref
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace

import numpy as np
import onnx
import onnxruntime

VERSIONS = ("8.5.2.2", "8.6.2", "10.3.0")
MAGIC = b"ptrt"
DataType = enum.Enum("DataType", {"FLOAT": "float32", "HALF": "float16", "INT32": "int32", "INT64": "int64"})
TensorIOMode = enum.Enum("TensorIOMode", "NONE INPUT OUTPUT")
BuilderFlag = enum.Enum("BuilderFlag", "FP16 INT8 TF32")
MemoryPoolType = enum.Enum("MemoryPoolType", "WORKSPACE DLA_MANAGED_SRAM")
CreationFlag = enum.IntEnum("NetworkDefinitionCreationFlag", "EXPLICIT_BATCH", start=0)


def expect(value, *kinds):
    if type(value) not in kinds:
        raise TypeError(f"incompatible function arguments: {value!r}")
    return value


def dims(shape):
    return tuple(expect(side, int) for side in expect(shape, tuple, list))


class ILogger:
    Severity = enum.Enum("Severity", "INTERNAL_ERROR ERROR WARNING INFO VERBOSE")

    def __init__(self):
        self._constructed = True


class Logged:
    def __init__(self, trt, logger):
        if not getattr(logger, "_constructed", False):
            raise TypeError("ILogger.__init__() must be called when overriding __init__")
        trt.logger = trt.logger or logger  # the first is kept, and later ones are ignored
        self._trt = trt

    def _fail(self, message, result=None):
        self._trt.logger.log(ILogger.Severity.ERROR, message)
        return result


class Profile(dict):
    def set_shape(self, input, min, opt, max):
        self[expect(input, str)] = dims(min), dims(opt), dims(max)


class Config:
    __slots__ = ("flags", "profiles")

    def __init__(self):
        self.flags, self.profiles = set(), []

    def set_flag(self, flag):
        self.flags.add(expect(flag, BuilderFlag))

    def set_memory_pool_limit(self, pool, pool_size):
        expect(pool, MemoryPoolType), expect(pool_size, int)

    def add_optimization_profile(self, profile):
        self.profiles.append(expect(profile, Profile))


class Parser(Logged):
    def __init__(self, trt, network, logger):
        super().__init__(trt, logger)
        self._network, self._errors = network, []
        network.parser = weakref.ref(self)

    def parse_from_file(self, model):
        graph = onnx.load(expect(model, str))
        if self._trt.release < (10,) and not self._network.flags & 1 << CreationFlag.EXPLICIT_BATCH:
            self._errors.append("This version of the ONNX parser only supports networks with an explicit batch")
        newer = {"LayerNormalization": (8, 6), "Mish": (99,)}
        unknown = [node.op_type for node in graph.graph.node if self._trt.release < newer.get(node.op_type, ())]
        self._errors += [f"No importer registered for op: {kind}" for kind in unknown]
        self._network.model = None if self._errors else graph
        return not self._errors

    @property
    def num_errors(self):
        return len(self._errors)

    def get_error(self, index):
        return SimpleNamespace(desc=lambda: self._errors[index])


class Builder(Logged):
    def create_network(self, flags=0):
        assert self._trt.release < (10,) or not flags, "EXPLICIT_BATCH is deprecated in 10"
        return SimpleNamespace(flags=expect(flags, int), model=None)

    create_builder_config, create_optimization_profile = staticmethod(Config), staticmethod(Profile)

    def build_serialized_network(self, network, config):
        assert network.parser(), "the parser owns the weights, and must outlive the build"
        tensors = {}
        for mode, values in (("INPUT", network.model.graph.input), ("OUTPUT", network.model.graph.output)):
            for value in values:
                kind = onnx.helper.tensor_dtype_to_np_dtype(value.type.tensor_type.elem_type).name
                kind = "int32" if kind == "int64" and self._trt.release < (10,) else kind  # 8 has no INT64
                tensors[value.name] = mode, kind, tuple(d.dim_value or -1 for d in value.type.tensor_type.shape.dim)
        profile = dict(config.profiles[0]) if config.profiles else {}
        for name, (mode, _, shape) in tensors.items():
            if mode == "INPUT" and -1 in shape and name not in profile:
                return self._fail("Network has dynamic or shape inputs, but no optimization profile has been defined")
            if any(
                len(s) != len(shape) or any(a not in (-1, b) for a, b in zip(shape, s)) for s in profile.get(name, ())
            ):
                return self._fail(f"{name}: the profile does not fit its static dimensions")
        self._trt.builds.append(config.flags)
        fields = self._trt.target(), network.model.SerializeToString(), tensors, profile
        return memoryview(MAGIC + pickle.dumps(fields))


class Runtime(Logged):
    def deserialize_cuda_engine(self, serialized_engine):
        data = bytes(memoryview(serialized_engine))
        if not data.startswith(MAGIC):
            return self._fail("Serialization assertion failed. Magic tag does not match")
        try:
            target, *fields = pickle.loads(data[len(MAGIC) :])
        except (pickle.UnpicklingError, EOFError):
            return self._fail("Serialization assertion failed. Size specified in header does not match archive size")
        if target != self._trt.target():
            return self._fail("The engine plan file is generated on an incompatible device or version")
        return Engine(self, *fields)


class Engine:
    def __init__(self, runtime, model, tensors, profile):
        self._runtime, self._tensors, self._profile = weakref.ref(runtime), tensors, profile
        self._session = onnxruntime.InferenceSession(model, providers=["CPUExecutionProvider"])
        self.num_io_tensors = len(tensors)

    def get_tensor_name(self, index):
        return list(self._tensors)[expect(index, int)]

    def get_tensor_mode(self, name):
        return TensorIOMode[self._tensors[name][0]]

    def get_tensor_dtype(self, name):
        return DataType(self._tensors[name][1])

    def get_tensor_shape(self, name):
        return self._tensors[name][2]

    def get_tensor_profile_shape(self, name, profile_index):
        return list([self._profile][profile_index][name])

    def create_execution_context(self):
        return Context(self._runtime()._trt, self)


class Context(Logged):
    def __init__(self, trt, engine):
        self._trt, self._engine, self._addresses = trt, weakref.ref(engine), {}
        self._shapes = {name: shape for name, (mode, _, shape) in engine._tensors.items() if mode == "INPUT"}

    def set_input_shape(self, name, shape):
        least, _, most = self._engine()._profile.get(name, [self._shapes[name]] * 3)
        if len(dims(shape)) != len(least) or not all(a <= b <= c for a, b, c in zip(least, shape, most)):
            return self._fail("Input dimensions do not satisfy the optimization profile", False)
        self._shapes[name] = dims(shape)
        return True

    def get_tensor_shape(self, name):
        if name in self._shapes or any(-1 in shape for shape in self._shapes.values()):
            return self._shapes.get(name, self._engine().get_tensor_shape(name))
        return self._compute({name: np.zeros(shape) for name, shape in self._shapes.items()})[name].shape

    def set_tensor_address(self, name, memory):
        assert name in self._engine()._tensors and expect(memory, int) in self._trt.cuda.device, "not device memory"
        self._addresses[name] = memory
        return True

    def execute_async_v3(self, stream_handle):
        engine = self._engine()
        assert engine and engine._runtime(), "the runtime must outlive the engine, and the engine its context"
        if set(self._addresses) != set(engine._tensors) or any(-1 in shape for shape in self._shapes.values()):
            return self._fail("Not all tensor addresses and input dimensions are specified", False)
        self._trt.cuda.streams[expect(stream_handle, int)].append(self._execute)
        return True

    def _view(self, name, shape):
        memory, kind = self._trt.cuda.device[self._addresses[name]], np.dtype(self._engine()._tensors[name][1])
        assert len(memory) == np.prod(shape) * kind.itemsize, f"the buffer of {name} has the wrong size"
        return memory.view(kind).reshape(shape)

    def _execute(self):
        for name, value in self._compute({n: self._view(n, shape) for n, shape in self._shapes.items()}).items():
            self._view(name, value.shape)[:] = self._trt.rounding(value) if value.dtype.kind == "f" else value

    def _compute(self, inputs):
        session = self._engine()._session
        feed = {i.name: inputs[i.name].astype("i8" if "int64" in i.type else "f4") for i in session.get_inputs()}
        return dict(zip((output.name for output in session.get_outputs()), session.run(None, feed)))


def fake_tensorrt(version, cuda):
    """The module. It has only what all three versions have; `builds` lists the flags of each engine that it built."""
    trt = ModuleType("tensorrt")
    vars(trt).update(
        __version__=version,
        __spec__=ModuleSpec("tensorrt", None),
        ILogger=ILogger,
        TensorIOMode=TensorIOMode,
        BuilderFlag=BuilderFlag,
        MemoryPoolType=MemoryPoolType,
        NetworkDefinitionCreationFlag=CreationFlag,
        Builder=lambda logger: Builder(trt, logger),
        Runtime=lambda logger: Runtime(trt, logger),
        OnnxParser=lambda network, logger: Parser(trt, network, logger),
        init_libnvinfer_plugins=lambda logger, namespace: expect(namespace, str) == "" and bool(Logged(trt, logger)),
        release=tuple(map(int, version.split("."))),
        target=lambda: (version, cuda.name, cuda.attributes),
        rounding=lambda value: value.astype(np.float16),
        cuda=cuda,
        logger=None,
        builds=[],
    )
    return trt
