"""What both back ends offer, and what they need to know of an ONNX file."""

from __future__ import annotations

from pathlib import Path
from typing import Mapping, NamedTuple, Protocol, Tuple

from bpda_core.errors import InputError
from bpda_core.geometry import Array

Shapes = Mapping[str, Tuple[int, ...]]  # by tensor name; a free dimension is −1


class Signature(NamedTuple):
    inputs: Shapes
    outputs: Shapes
    metadata: Mapping[str, str]
    operators: frozenset[str] = frozenset()  # unknown for an engine


class Network(Protocol):
    signature: Signature
    description: str  # which back end, on which device

    def bind(self, shapes: Shapes) -> Mapping[str, Array]:
        """Get ready for inputs of these shapes, and return the arrays to write them into."""

    def run(self) -> Mapping[str, Array]:
        """The outputs, which hold until the next run."""

    def close(self) -> None:
        """Free the device's memory."""


def read_signature(path: Path) -> Signature:
    import onnx

    data = path.read_bytes()
    try:
        model = onnx.load_model_from_string(data)
    except Exception:  # protobuf's errors differ between its versions
        model = onnx.ModelProto()
    if not model.graph.node:
        hints = {
            b"version https://git-lfs": "a Git LFS pointer",
            b"PK": "a PyTorch file; export it",
            b"<": "a web page",
        }
        found = next((hint for mark, hint in hints.items() if data.startswith(mark)), "damaged or cut short")
        raise InputError(f"{path}: not an ONNX model; it seems to be {found}")
    weights = {tensor.name for tensor in model.graph.initializer}  # old exporters list them as inputs
    inputs, outputs = (
        {
            value.name: tuple(d.dim_value if d.dim_value > 0 else -1 for d in value.type.tensor_type.shape.dim)
            for value in values
            if value.name not in weights
        }
        for values in (model.graph.input, model.graph.output)
    )
    metadata = {entry.key: entry.value for entry in model.metadata_props}
    nodes = (node for part in (model.graph, *model.functions) for node in part.node)
    return Signature(inputs, outputs, metadata, frozenset(node.op_type for node in nodes))


def one_line(error: object) -> str:
    return " ".join(str(error).split())[:400]
