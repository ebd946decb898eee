"""What both back ends offer, and what they need to know of an ONNX file."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Mapping, NamedTuple, Protocol, Tuple

from bpda_core.errors import InputError
from bpda_core.geometry import Array

Shapes = Mapping[str, Tuple[int, ...]]  # by tensor name; a free dimension is −1


class Signature(NamedTuple):
    inputs: Shapes
    outputs: Shapes
    metadata: Mapping[str, str]
    operators: frozenset[str] = frozenset()  # unknown for an engine
    classes: int | None = None  # how many the output `labels` chooses from, if the graph shows it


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
    try:
        classes = _class_count(model.graph)
    except (IndexError, ValueError):
        raise InputError(f"{path}: not an ONNX model; it seems to be damaged") from None
    return Signature(inputs, outputs, metadata, frozenset(node.op_type for node in nodes), classes)


def _class_count(graph: Any) -> int | None:
    """RT-DETR and D-FINE rank all pairs of a box and one of C classes, and take the label from a pair's index i.

    They write that as `i % C`, or as `i - i // C * C`.
    """
    from onnx import numpy_helper

    makers = {output: node for node in graph.node for output in node.output}
    constants = {tensor.name: tensor for tensor in graph.initializer}
    constants.update({name: node.attribute[0].t for name, node in makers.items() if node.op_type == "Constant"})
    node = makers.get("labels")
    if node is not None and node.op_type == "Sub":
        node = makers.get(node.input[1])
    if node is None or node.op_type not in ("Mod", "Mul"):
        return None
    count = constants.get(node.input[1])
    if count is None or count.data_type not in (count.INT32, count.INT64):
        return None
    return int(numpy_helper.to_array(count).max())


def one_line(error: object) -> str:
    return " ".join(str(error).split())[:400]
