"""The families of models: how each wants its pixels, and how its outputs are read."""

from __future__ import annotations

from functools import lru_cache
from typing import Callable, Mapping, NamedTuple, Tuple

import numpy as np

from bpda_core.geometry import Array
from bpda_perception.classes import COCO_80
from bpda_perception.letterbox import Fit

Outputs = Mapping[str, Array]
Size = Tuple[int, int]  # width, height
MOST_QUERIES = 1000  # rows; a model with more has a row for each anchor, not for each object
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
YOLO, YOLOX, STRETCHED = Pixels("centre"), Pixels("corner", (0, 1, 2), (1.0,) * 3), Pixels("stretch")


class Candidates(NamedTuple):
    corners: Array  # in the network's pixels
    scores: Array  # a column for each class


class Layout(NamedTuple):
    name: str
    read: Callable[[Outputs, float], Candidates]  # the candidates whose best score is at least that given
    classes: int | None  # None if the outputs hold only each box's best class
    pixels: Pixels = YOLO
    suppress: bool = False  # whether an object gets many boxes
    min_score: float = 0.35


def has_queries(outputs: Mapping[str, tuple[int, ...]]) -> bool:
    """Whether these output shapes are a DETR's: boxes apart from logits."""
    return "pred_boxes" in outputs or (len(outputs) == 2 and sorted(s[2:] == (4,) for s in outputs.values()) == [0, 1])


def recognise(outputs: Outputs, size: Size, names: int) -> Layout | None:
    """The layout of a model that gave `outputs` for a blank image. `names` counts its classes, or is 0 if unknown."""
    shapes = {name: value.shape for name, value in outputs.items()}
    tables = [name for name, shape in shapes.items() if len(shape) == 3 and shape[0] == 1]
    if {"labels", "boxes", "scores"} <= set(outputs):
        return Layout("RT-DETR", _listed, None, STRETCHED, min_score=0.5)
    if has_queries(shapes) and len(tables) >= 2:
        boxes = "pred_boxes" if "pred_boxes" in tables else next(name for name in tables if shapes[name][2] == 4)
        logits = next((name for name in tables if "logits" in name), next(name for name in tables if name != boxes))
        return _detr(logits, boxes, outputs[logits][0], size, names) if shapes[logits][1] == shapes[boxes][1] else None
    masks = next((shape[1] for shape in shapes.values() if len(shape) == 4), 0)  # a coefficient for each prototype
    return _yolo(tables[0], outputs[tables[0]][0], masks, size, names) if len(tables) == 1 else None


def _detr(logits: str, boxes: str, blank: Array, size: Size, names: int) -> Layout:
    columns = blank.shape[1]
    # The original has a last class, "no object", which wins on a blank image. Its successors score each class alone.
    softmax = columns == names + 1 if names else columns == 92 or (blank.argmax(1) == columns - 1).mean() > 0.9

    def read(outputs: Outputs, least: float) -> Candidates:
        values = outputs[logits][0].astype(np.float32)
        if softmax:
            values = np.exp(values - values.max(1, keepdims=True))
            scores = values[:, :-1] / values.sum(1, keepdims=True)
        else:
            scores = 1 / (1 + np.exp(-values.clip(-50, 50)))
        rows = np.flatnonzero(scores.max(1) >= least)
        return Candidates(_corners(outputs[boxes][0, rows] * np.tile(size, 2)), scores[rows])

    if softmax:
        return Layout("DETR", read, columns - 1, NORMALISED, min_score=0.8)
    # Deformable DETR and RF-DETR keep COCO's 91 ids and ImageNet's normalisation; RT-DETR has neither.
    return Layout("RT-DETR", read, columns, NORMALISED if columns == 91 else STRETCHED, min_score=0.5)


def _yolo(output: str, blank: Array, masks: int, size: Size, names: int) -> Layout | None:
    (first, second), plain = blank.shape, 4 + (names or len(COCO_80)) + masks  # numbers in a box without objectness
    if second - masks == 6 and plain != first <= MOST_QUERIES:
        return Layout("YOLO end-to-end", lambda outputs, least: _best(outputs[output][0], least), None)
    by_column = first == plain or (first < second and second not in (plain, plain + 1))
    width = (first if by_column else second) - masks
    queries = not by_column and second == plain  # Ultralytics' export of RT-DETR
    start = 4 if by_column or queries else 5  # else an objectness comes first
    if width <= start:
        return None
    # YOLOX leaves it to us to add each cell's place, so its centres are all near zero.
    raw = start == 5 and first == len(_cells(size)) and 0 < np.abs(blank[:, :2]).max() < min(size) / 4

    def read(outputs: Outputs, least: float) -> Candidates:
        table = outputs[output][0].T if by_column else outputs[output][0]
        rows = np.flatnonzero((table[:, 4] if start == 5 else table[:, 4:width].max(1)) >= least)
        scores = table[rows, start:width].astype(np.float32) * (table[rows, 4:5] if start == 5 else 1)
        sure = scores.max(1) >= least
        rows, boxes = rows[sure], table[rows[sure], :4].astype(np.float32)
        if raw:
            cells = _cells(size)[rows]
            boxes = np.hstack([boxes[:, :2] + cells[:, :2], np.exp(boxes[:, 2:])]) * cells[:, 2:]
        elif len(rows) and boxes.max() <= 1.5:  # shares of the input
            boxes = boxes * np.tile(size, 2)
        return Candidates(_corners(boxes), scores[sure])

    if queries:
        return Layout("RT-DETR", read, width - start, STRETCHED, suppress=first > MOST_QUERIES, min_score=0.5)
    name = "YOLOX" if raw else "YOLOv8" if by_column else "YOLOv5"
    return Layout(name, read, width - start, YOLOX if raw else YOLO, suppress=True)


def _listed(outputs: Outputs, least: float) -> Candidates:
    return _best(np.column_stack([outputs[name][0] for name in ("boxes", "scores", "labels")]), least)


def _best(table: Array, least: float) -> Candidates:
    """From rows of corners, score and class."""
    table = table[(table[:, 4] >= least) & (table[:, 5] >= 0)].astype(np.float32)
    labels = table[:, 5].clip(max=1e4).astype(int)
    scores = np.zeros((len(table), labels.max(initial=0) + 1))
    scores[np.arange(len(table)), labels] = table[:, 4]
    return Candidates(table[:, :4], scores)


def _corners(centred: Array) -> Array:
    return np.hstack([centred[:, :2] - centred[:, 2:] / 2, centred[:, :2] + centred[:, 2:] / 2])


@lru_cache(maxsize=4)
def _cells(size: Size) -> Array:
    """Column, row and stride of each anchor-free cell."""
    return np.array([(x, y, s) for s in STRIDES for y in range(size[1] // s) for x in range(size[0] // s)])
