"""The families of models: how each wants its pixels, and how its outputs are read."""

from __future__ import annotations

from functools import lru_cache
from typing import Callable, Mapping, NamedTuple, Tuple

import numpy as np

from bpda_core.classes import COCO_80
from bpda_core.geometry import Array
from bpda_perception.detector.network import Shapes
from bpda_perception.letterbox import Fit

Outputs = Mapping[str, Array]
Size = Tuple[int, int]  # width, height
LISTED = ("boxes", "scores", "labels")  # the outputs of RT-DETR's and D-FINE's own exports
LARGEST_SHARE = 1.5  # a coordinate above this is in pixels, and not a share of the input
STRIDES = (8, 16, 32)
FAINTEST = 0.01  # a class's score below this is not kept


class Pixels(NamedTuple):
    """Each input plane is a channel of the BGR image, times a gain, plus a bias."""

    fit: Fit
    channels: tuple[int, ...] = (2, 1, 0)
    gains: tuple[float, ...] = (1 / 255,) * 3
    biases: tuple[float, ...] = (0.0,) * 3
    padding: int = 114


_MEANS, _SPREADS = np.array([0.485, 0.456, 0.406]), np.array([0.229, 0.224, 0.225])  # ImageNet's
NORMALISED = Pixels("corner", gains=tuple((1 / 255 / _SPREADS).tolist()), biases=tuple((-_MEANS / _SPREADS).tolist()))
YOLO, YOLOX = Pixels("centre"), Pixels("corner", (0, 1, 2), (1.0,) * 3)


class Family(NamedTuple):
    pixels: Pixels
    min_score: float


FAMILIES = {  # by the values of the setting `layout`
    "yolov8": Family(YOLO, 0.35),
    "yolov5": Family(YOLO, 0.35),
    "end-to-end": Family(YOLO, 0.35),
    "yolox": Family(YOLOX, 0.35),
    "yolox-decoded": Family(YOLOX, 0.35),
    "detr": Family(NORMALISED, 0.8),
    "deformable-detr": Family(NORMALISED, 0.5),
    "rt-detr": Family(Pixels("stretch"), 0.5),
    "rf-detr": Family(NORMALISED._replace(fit="stretch"), 0.5),
}


class Candidates(NamedTuple):
    corners: Array  # in the network's pixels
    scores: Array  # a column for each class


class Reader(NamedTuple):
    read: Callable[[Outputs, float], Candidates]  # the candidates whose best score is at least that given
    classes: int | None  # None if the outputs hold only each box's best class
    suppress: bool = False  # whether an object gets many boxes


def reader_for(layout: str, blank: Outputs, size: Size, names: int) -> Reader | None:
    """How to read a model that gave `blank` for a blank image, or None if that does not fit the layout.

    `names` counts its classes, or is 0 if that is unknown.
    """
    if set(LISTED) <= set(blank):
        return Reader(_listed, None)
    if pair := queries({name: value.shape for name, value in blank.items()}):
        return _detr(layout, *pair, blank, size, names) if layout.endswith("detr") else None
    output, masks = only_table(blank)
    return _table(layout, output, blank[output][0], masks, size, names) if output else None


def queries(shapes: Shapes) -> tuple[str, str] | None:
    """The names of a DETR's logits and of its boxes, if these outputs have both."""
    tables = [name for name, shape in shapes.items() if len(shape) == 3]
    named = [name for name in tables if name in ("pred_boxes", "dets")]
    boxes = named or [name for name in tables if shapes[name][2] == 4 and len(shapes) == 2]
    others = [name for name in tables if name not in boxes]
    if len(boxes) != 1 or not others:
        return None
    return next((name for name in others if "logits" in name), others[0]), boxes[0]


def only_table(outputs: Outputs) -> tuple[str, int]:
    """The name of the one output that holds all boxes, or nothing; and how many of a box's numbers are for its mask."""
    tables = [name for name, value in outputs.items() if value.ndim == 3 and len(value) == 1]
    masks = next((value.shape[1] for value in outputs.values() if value.ndim == 4), 0)  # one for each prototype
    return tables[0] if len(tables) == 1 else "", masks


def is_by_column(table: Array, plain: int) -> bool:
    """Whether each box is a column. `plain` counts the numbers of a box that has no objectness."""
    rows, columns = table.shape
    return columns not in (plain, plain + 1) and rows < columns


def ends_in_a_class(table: Array, masks: int) -> bool:
    """Whether each row is a box, a score and a class's number, and not a box and the scores of two classes."""
    return table.shape[1] - masks == 6 and not (table[:, 5] % 1).any()


def are_shares(boxes: Array) -> bool:
    return bool(0 < boxes.max(initial=0) <= LARGEST_SHARE)


def _detr(layout: str, logits: str, boxes: str, blank: Outputs, size: Size, names: int) -> Reader | None:
    _, rows, columns = blank[logits].shape
    if blank[boxes].shape != (1, rows, 4) or np.median(blank[boxes]) > LARGEST_SHARE:
        return None
    # The last logit is no class: DETR's "no object", or the spare one of an RF-DETR that was trained on other classes.
    classes = columns - (layout == "detr" or columns == names + 1 > 1)

    def read(outputs: Outputs, least: float) -> Candidates:
        values = outputs[logits][0].astype(np.float32)
        if layout == "detr":
            values = np.exp(values - values.max(1, keepdims=True))
            scores = values[:, :classes] / values.sum(1, keepdims=True)
        else:
            scores = 1 / (1 + np.exp(-values[:, :classes].clip(-50, 50)))
        rows = np.flatnonzero(scores.max(1) >= least)
        return Candidates(_corners(outputs[boxes][0, rows] * np.tile(size, 2)), scores[rows])

    return Reader(read, classes)


def _table(layout: str, output: str, blank: Array, masks: int, size: Size, names: int) -> Reader | None:
    def read_best(outputs: Outputs, least: float) -> Candidates:
        boxes, scores = _best(outputs[output][0], least)
        return Candidates(boxes if layout == "end-to-end" else _corners(boxes * np.tile(size, 2)), scores)

    if layout == "end-to-end":
        return Reader(read_best, None) if blank.shape[1] - masks == 6 else None
    if layout.endswith("detr") and ends_in_a_class(blank, masks):
        return Reader(read_best, None)
    by_column = layout == "yolov8" and is_by_column(blank, 4 + (names or len(COCO_80)) + masks)
    start = 5 if layout in ("yolov5", "yolox", "yolox-decoded") else 4  # where the classes' scores begin
    width = blank.shape[0 if by_column else 1] - masks
    if width <= start or (layout == "yolox" and len(blank) != len(anchor_cells(size))):
        return None

    def read(outputs: Outputs, least: float) -> Candidates:
        table = outputs[output][0].T if by_column else outputs[output][0]
        rows = np.flatnonzero((table[:, 4] if start == 5 else table[:, 4:width].max(1)) >= least)
        scores = table[rows, start:width].astype(np.float32) * (table[rows, 4:5] if start == 5 else 1)
        sure = scores.max(1) >= least
        rows, boxes = rows[sure], table[rows[sure], :4].astype(np.float32)
        if layout == "yolox":
            cells = anchor_cells(size)[rows]
            boxes = np.hstack([boxes[:, :2] + cells[:, :2], np.exp(boxes[:, 2:].clip(max=20))]) * cells[:, 2:]
        elif are_shares(boxes):
            boxes = boxes * np.tile(size, 2)
        return Candidates(_corners(boxes), scores[sure])

    return Reader(read, width - start, suppress=not layout.endswith("detr"))


def _listed(outputs: Outputs, least: float) -> Candidates:
    return _best(np.column_stack([outputs[name][0] for name in LISTED]), least)


def _best(table: Array, least: float) -> Candidates:
    """From rows of a box, a score and a class."""
    table = table[(table[:, 4] >= least) & (table[:, 5] >= 0)].astype(np.float32)
    labels = table[:, 5].clip(max=1e4).astype(int)
    scores = np.zeros((len(table), labels.max(initial=0) + 1))
    scores[np.arange(len(table)), labels] = table[:, 4]
    return Candidates(table[:, :4], scores)


def _corners(centred: Array) -> Array:
    return np.hstack([centred[:, :2] - centred[:, 2:] / 2, centred[:, :2] + centred[:, 2:] / 2])


@lru_cache(maxsize=4)
def anchor_cells(size: Size) -> Array:
    """Column, row and stride of each anchor-free cell."""
    return np.array([(x, y, s) for s in STRIDES for y in range(size[1] // s) for x in range(size[0] // s)])
