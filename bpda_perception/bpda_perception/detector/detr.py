"""Facebook's DETR with ResNet-50 as an ONNX graph, made from its published weights without PyTorch.

The graph takes one image of any size. It keeps to opset 13, all of which TensorRT 8.5 reads.
"""

from __future__ import annotations

import json
import math
from typing import Any, Mapping

import numpy as np
from onnx import ModelProto, TensorProto, helper, numpy_helper

from bpda_core.geometry import Array

WIDTH, HEADS, LAYERS = 256, 8, 6
STAGES = (3, 4, 6, 3)  # bottleneck blocks of ResNet-50
EPSILON = 1e-5
RESNET = "model.backbone.conv_encoder.model"


def detr_graph(weights: Mapping[str, Array], names: Mapping[str, str]) -> ModelProto:
    """`weights` are named as in the model's safetensors file, and `names` is its `id2label`."""
    net = _Detr(weights)
    features = net.backbone("pixel_values")
    memory, place = net.tokens(features), net.places(features)
    for layer in (f"model.encoder.layers.{index}" for index in range(LAYERS)):
        placed = net.op("Add", memory, place)
        memory = net.feed_forward(layer, net.attend(f"{layer}.self_attn", memory, placed, placed, memory))
    keys, queries = net.op("Add", memory, place), weights["model.query_position_embeddings.weight"][None]
    state = net.constant(np.zeros_like(queries))
    for layer in (f"model.decoder.layers.{index}" for index in range(LAYERS)):
        placed = net.op("Add", state, queries)
        state = net.attend(f"{layer}.self_attn", state, placed, placed, state)
        state = net.attend(f"{layer}.encoder_attn", state, net.op("Add", state, queries), keys, memory)
        state = net.feed_forward(layer, state)
    state = box = net.normalise("model.decoder.layernorm", state)
    for index in range(2):
        box = net.op("Relu", net.linear(f"bbox_predictor.layers.{index}", box))
    net.nodes.append(helper.make_node("Identity", [net.linear("class_labels_classifier", state)], ["logits"]))
    net.nodes.append(helper.make_node("Sigmoid", [net.linear("bbox_predictor.layers.2", box)], ["pred_boxes"]))

    columns = {"logits": len(weights["class_labels_classifier.bias"]), "pred_boxes": 4}
    image = helper.make_tensor_value_info("pixel_values", TensorProto.FLOAT, [1, 3, "height", "width"])
    outputs = [helper.make_tensor_value_info(n, TensorProto.FLOAT, [*queries.shape[:2], c]) for n, c in columns.items()]
    graph = helper.make_graph(net.nodes, "detr", [image], outputs, net.constants)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=7)
    helper.set_model_props(model, {"names": json.dumps(names)})
    return model


class _Detr:
    """Each method adds nodes, and returns the name of their result."""

    def __init__(self, weights: Mapping[str, Array]) -> None:
        self.weights = weights
        self.nodes: list[Any] = []
        self.constants: list[TensorProto] = []

    def constant(self, value: Any) -> str:
        array = np.asarray(value)
        array = array.astype(np.float32 if array.dtype.kind == "f" else np.int64)
        self.constants.append(numpy_helper.from_array(array, f"constant{len(self.constants)}"))
        return str(self.constants[-1].name)

    def op(self, kind: str, *inputs: Any, **attributes: Any) -> str:
        names = [value if isinstance(value, str) else self.constant(value) for value in inputs]
        name = f"{kind}{len(self.nodes)}"
        self.nodes.append(helper.make_node(kind, names, [name], name, **attributes))
        return name

    def convolve(self, convolution: str, norm: str, x: str, stride: int = 1) -> str:
        """A convolution, with the batch norm that follows it folded in."""
        kernel = self.weights[f"{convolution}.weight"]
        gain, bias, mean, variance = (
            self.weights[f"{norm}.{part}"] for part in ("weight", "bias", "running_mean", "running_var")
        )
        gain = gain / np.sqrt(variance + EPSILON)
        shape = {"strides": [stride] * 2, "pads": [kernel.shape[-1] // 2] * 4}
        return self.op("Conv", x, kernel * gain[:, None, None, None], bias - mean * gain, **shape)

    def backbone(self, image: str) -> str:
        x = self.op("Relu", self.convolve(f"{RESNET}.conv1", f"{RESNET}.bn1", image, 2))
        x = self.op("MaxPool", x, kernel_shape=[3, 3], strides=[2, 2], pads=[1] * 4)
        for stage, blocks in enumerate(STAGES, 1):
            for index in range(blocks):
                block, stride = f"{RESNET}.layer{stage}.{index}", 2 if stage > 1 and index == 0 else 1
                y = self.op("Relu", self.convolve(f"{block}.conv1", f"{block}.bn1", x))
                y = self.op("Relu", self.convolve(f"{block}.conv2", f"{block}.bn2", y, stride))
                if index == 0:
                    x = self.convolve(f"{block}.downsample.0", f"{block}.downsample.1", x, stride)
                x = self.op("Relu", self.op("Add", x, self.convolve(f"{block}.conv3", f"{block}.bn3", y)))
        return self.op("Conv", x, *(self.weights[f"model.input_projection.{part}"] for part in ("weight", "bias")))

    def tokens(self, features: str) -> str:
        return self.op("Transpose", self.op("Reshape", features, [1, WIDTH, -1]), perm=[0, 2, 1])

    def places(self, features: str) -> str:
        """The sine encoding of each cell's row and column, both counted as shares of a turn."""
        one = numpy_helper.from_array(np.ones(1, np.float32))
        ones = self.op("ConstantOfShape", self.op("Shape", self.op("Slice", features, [0], [1], [1])), value=one)
        channel = np.arange(WIDTH // 2)[:, None, None]
        rate, phase = 2 * math.pi / 1e4 ** (4 * (channel // 2) / WIDTH), channel % 2 * math.pi / 2
        halves = []
        for axis in (2, 3):
            share = self.op("Div", self.op("CumSum", ones, axis), self.op("ReduceSum", ones, [axis]))
            halves.append(self.op("Sin", self.op("Add", self.op("Mul", share, rate), phase)))
        return self.tokens(self.op("Concat", *halves, axis=1))

    def linear(self, name: str, x: str, gain: float = 1.0) -> str:
        product = self.op("MatMul", x, gain * self.weights[f"{name}.weight"].T)
        return self.op("Add", product, gain * self.weights[f"{name}.bias"])

    def normalise(self, name: str, x: str) -> str:
        centred = self.op("Sub", x, self.op("ReduceMean", x, axes=[-1]))
        variance = self.op("ReduceMean", self.op("Pow", centred, 2.0), axes=[-1])
        unit = self.op("Div", centred, self.op("Sqrt", self.op("Add", variance, EPSILON)))
        return self.op("Add", self.op("Mul", unit, self.weights[f"{name}.weight"]), self.weights[f"{name}.bias"])

    def attend(self, name: str, state: str, query: str, key: str, value: str) -> str:
        def heads(part: str, x: str, order: list[int], gain: float = 1.0) -> str:
            split = self.op("Reshape", self.linear(f"{name}.{part}_proj", x, gain), [1, -1, HEADS, WIDTH // HEADS])
            return self.op("Transpose", split, perm=order)

        scaled = heads("q", query, [0, 2, 1, 3], (WIDTH // HEADS) ** -0.5)
        attention = self.op("Softmax", self.op("MatMul", scaled, heads("k", key, [0, 2, 3, 1])), axis=-1)
        mixed = self.op("Transpose", self.op("MatMul", attention, heads("v", value, [0, 2, 1, 3])), perm=[0, 2, 1, 3])
        change = self.linear(f"{name}.out_proj", self.op("Reshape", mixed, [1, -1, WIDTH]))
        return self.normalise(f"{name}_layer_norm", self.op("Add", state, change))

    def feed_forward(self, layer: str, state: str) -> str:
        change = self.linear(f"{layer}.fc2", self.op("Relu", self.linear(f"{layer}.fc1", state)))
        return self.normalise(f"{layer}.final_layer_norm", self.op("Add", state, change))
