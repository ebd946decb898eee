"""Tiny detectors in each layout. They really look: each boxes the red, the green and the blue pixels of its input."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

NAMES = ["cup", "chair", "person"]  # red, green, blue
IDS = [0, 1, 2]  # of those, in a table that has only the best class
SCORES = np.array([[0.9, 0.05, 0], [0, 0.95, 0], [0, 0, 0.85]])
LAYOUTS = {  # each export, and the layout that it should be read as
    "v8": "yolov8",
    "v8-masks": "yolov8",
    "v8-rows": "yolov8",
    "v5": "yolov5",
    "v5-masks": "yolov5",
    "v6": "yolov5",
    "end-to-end": "end-to-end",
    "yolox": "yolox",
    "yolox-decoded": "yolox-decoded",
    "detr": "detr",
    "rt-detr": "rt-detr",
    "rt-detr-listed": "rt-detr",
    "rt-detr-listed-v1": "rt-detr",
    "rt-detr-one": "rt-detr",
    "rt-detr-best": "rt-detr",
    "rf-detr": "rf-detr",
    "rf-detr-masks": "rf-detr",
}
COPIES, MASKS = 400, 32


class Graph:
    def __init__(self):
        self.nodes, self.constants = [], []

    def __call__(self, kind, *inputs, **attributes):
        names = []
        for value in inputs:
            if not isinstance(value, str):
                array = np.asarray(value)
                array = array.astype("f4" if array.dtype.kind == "f" else "i8")
                self.constants.append(numpy_helper.from_array(array, value := f"c{len(self.constants)}"))
            names.append(value)
        self.nodes.append(helper.make_node(kind, names, [f"n{len(self.nodes)}"], **attributes))
        return self.nodes[-1].output[0]


def find_colours(g, layout):
    """Corners (1, 3, 4) in the input's pixels, whether each colour is there (1, 3, 1), and the input's size twice."""
    rgb = "images"
    if layout.startswith("yolox"):
        rgb = g("Div", g("Gather", rgb, [2, 1, 0], axis=1), 255.0)
    elif layout.startswith(("detr", "rf-detr")):
        mean, spread = np.reshape([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]], (2, 3, 1, 1))
        rgb = g("Add", g("Mul", rgb, spread), mean)
    others = g("Max", g("Gather", rgb, [1, 2, 0], axis=1), g("Gather", rgb, [2, 0, 1], axis=1))
    excess = g("Sub", rgb, others)
    mask = g("Cast", g("And", g("Greater", excess, 0.2), g("Less", excess, 1.01)), to=TensorProto.FLOAT)
    lows, highs = [], []
    for axis in (2, 3):
        line = g("ReduceMax", mask, axes=[axis], keepdims=0)
        for ends, reverse in ((lows, 0), (highs, 1)):
            passed = g("Sign", g("CumSum", line, 2, reverse=reverse))
            ends.append(g("ReduceSum", passed if reverse else g("Sub", 1.0, passed), [2]))
    there = g("ReduceMax", line, axes=[2])
    size = g("Cast", g("Gather", g("Shape", "images"), [3, 2, 3, 2]), to=TensorProto.FLOAT)
    return g("Mul", g("Concat", *lows, *highs, axis=2), there), there, size


def outputs_of(g, layout, size, classes):
    corners, there, sides = find_colours(g, layout)
    centred = g("MatMul", corners, [[0.5, 0, -1, 0], [0, 0.5, 0, -1], [0.5, 0, 1, 0], [0, 0.5, 0, 1]])
    table = np.pad(SCORES, ((0, 0), (0, classes)))[:, :classes]
    scores, best = g("Mul", there, table), g("Mul", there, SCORES.max(1)[:, None])
    ids = np.array(IDS, float)[None, :, None]

    def rows(table, count, *unsure):
        """A real model fills its other rows with boxes that have hardly any score."""
        return g("Concat", table, np.tile(np.array(unsure, float), (1, count - 3, 1)), axis=1)

    faint, cells = [1e-3] * classes, size and sum(size[0] // s * (size[1] // s) for s in (8, 16, 32))

    if layout == "end-to-end":
        return {"output0": rows(g("Concat", corners, best, ids, axis=2), 300, 90, 90, 120, 120, 1e-3, 1)}
    if layout == "rt-detr-best":
        found = g("Concat", g("Div", centred, sides), best, ids, axis=2)
        return {"output0": rows(found, 300, 0.5, 0.5, 0.1, 0.1, 1e-3, 1)}
    if layout == "rt-detr-one":
        return {"output0": rows(g("Concat", g("Div", centred, sides), scores, axis=2), 300, 0.5, 0.5, 0.1, 0.1, *faint)}
    if layout.startswith("rt-detr-listed"):
        wanted = g("Cast", g("Tile", "orig_target_sizes", [1, 2]), to=TensorProto.FLOAT)
        boxes = g("Mul", g("Div", corners, sides), wanted)
        index = g("Identity", [[0, classes + 1, 2 * classes + 2]])  # of each pair of a box and a class
        if layout.endswith("v1"):
            labels = g("Mod", index, classes)
        else:
            labels = g("Sub", index, g("Mul", g("Div", index, classes), classes))
        return {"labels": labels, "boxes": boxes, "scores": g("Reshape", best, [1, 3])}
    if "detr" in layout:
        rest = g("Sub", 1.0, g("ReduceSum", scores, [2]))
        odds = g("Concat", scores, rest, axis=2) if layout == "detr" else g("Div", scores, g("Sub", 1.0, scores))
        logits, boxes = g("Log", g("Add", odds, 1e-9)), g("Div", centred, sides)
        if not layout.startswith("rf-detr"):
            return {"logits": logits, "pred_boxes": boxes}
        found = {"dets": boxes, "labels": g("Concat", logits, np.full((1, 3, 1), -9.0), axis=2)}  # with a spare class
        return {**found, "masks": g("Identity", np.zeros((1, 3, 8, 8)))} if layout.endswith("masks") else found
    halved = [g("Mul", there, 0.96), g("Div", scores, 0.96)]  # an objectness, and class scores given it
    if layout == "yolox":
        cell = g("Div", centred, 8.0)  # of the first three cells of the finest grid
        place = g("Sub", g("Slice", cell, [0], [2], [2]), [[0.0, 0], [1, 0], [2, 0]])
        raw = g("Concat", place, g("Log", g("Max", g("Slice", cell, [2], [4], [2]), 1.0)), *halved, axis=2)
        return {"output": rows(raw, cells, 0.5, 0.5, 1, 1, 1e-3, *faint)}
    if layout == "yolox-decoded":
        return {"output": rows(g("Concat", centred, *halved, axis=2), cells, 200, 200, 20, 20, 1e-3, *faint)}
    if layout == "v6":
        found = g("Concat", centred, np.ones((1, 3, 1)), scores, axis=2)
        return {"outputs": rows(found, cells, 200, 200, 20, 20, 1, *faint)}
    masks = [np.full((1, 3, MASKS), 5.0)] * layout.endswith("masks")
    table = g("Tile", g("Concat", centred, *([scores] if "v8" in layout else halved), *masks, axis=2), [1, COPIES, 1])
    found = {"output0": g("Transpose", table, perm=[0, 2, 1]) if layout in ("v8", "v8-masks") else table}
    return {**found, "output1": g("Identity", np.zeros((1, MASKS, 8, 8)))} if masks else found


def tiny_model(path, layout="v8", size=(320, 320), names=NAMES, classes=3, **metadata):
    """`size` may be None, for a model that takes any."""
    g = Graph()
    outputs = outputs_of(g, layout, size, classes)
    for name, source in outputs.items():
        next(node for node in g.nodes if node.output[0] == source).output[0] = name
    shape = [1, 3, *size[::-1]] if size else ["batch", 3, "height", "width"]
    inputs = [helper.make_tensor_value_info("images", TensorProto.FLOAT, shape)]
    if layout.startswith("rt-detr-listed"):
        inputs.append(helper.make_tensor_value_info("orig_target_sizes", TensorProto.INT64, ["batch", 2]))
    kinds = {
        name: TensorProto.INT64 if name == "labels" and "boxes" in outputs else TensorProto.FLOAT for name in outputs
    }
    infos = [helper.make_tensor_value_info(name, kind, None) for name, kind in kinds.items()]
    graph = helper.make_graph(g.nodes, "tiny", inputs, infos, g.constants)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=7)
    metadata.update({"names": dict(enumerate(names))} if names else {})
    helper.set_model_props(model, {key: str(value) for key, value in metadata.items()})  # as Ultralytics writes them
    onnx.save(onnx.shape_inference.infer_shapes(model), str(path))
    return str(path)


def coloured(size=(500, 300)):
    """A picture with a red and a green patch, and their corners."""
    image, corners = np.full((size[1], size[0], 3), 90, np.uint8), {}
    for name, colour, share in (("cup", (20, 20, 230), (1, 2, 3, 5)), ("chair", (20, 230, 20), (5, 4, 9, 9))):
        left, top, right, bottom = corners[name] = tuple((np.multiply(share, size * 2) // 10).tolist())
        image[top:bottom, left:right] = colour
    return image, corners
