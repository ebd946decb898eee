"""Which layout a model has. What it says of itself comes first, and then what it gives for a blank image."""

from __future__ import annotations

import re

import numpy as np

from bpda_core.classes import COCO_80, COCO_91
from bpda_core.geometry import Array
from bpda_perception.detector.layouts import (
    LISTED,
    Outputs,
    Size,
    anchor_cells,
    are_shares,
    ends_in_a_class,
    is_by_column,
    only_table,
    queries,
)
from bpda_perception.detector.network import Signature

MOST_QUERIES = 1000  # rows; a model with more has a row for each anchor, not for each object
BY_METADATA, BY_NAMES = "its metadata", "its outputs' names"


def declared(signature: Signature, names: int) -> tuple[str, str]:
    """The layout that is known without running the model, and what shows it. Both are empty if there is none."""
    metadata, outputs = signature.metadata, signature.outputs
    if metadata.get("head") == "RTDETRDecoder":  # these three keys are Ultralytics'
        return "rt-detr", BY_METADATA
    if metadata.get("end2end") == "True" or re.search(r"\bnms\W+True", metadata.get("args", "")):
        return "end-to-end", BY_METADATA
    if set(LISTED) <= set(outputs):
        return "rt-detr", BY_NAMES
    if {"dets", "labels"} <= set(outputs):
        return "rf-detr", BY_NAMES
    if outputs.get("logits", ())[2:] == (len(COCO_80),) and names in (0, len(COCO_80)):
        return "rt-detr", "its 80 logits"  # the other DETRs keep COCO's 91 ids
    return "", ""


def guessed(blank: Outputs, size: Size, names: int) -> str:
    """The likeliest layout, or nothing. `names` counts the model's classes, or is 0 if that is unknown."""
    if pair := queries({name: value.shape for name, value in blank.items()}):
        return _of_logits(blank[pair[0]][0], size, names)
    output, masks = only_table(blank)
    return _of_table(blank[output][0], masks, size, names) if output else ""


def _of_logits(logits: Array, size: Size, names: int) -> str:
    columns, coco = logits.shape[1], len(COCO_91)
    # The original has a last class, "no object", which wins on a blank image. Its successors score each class alone.
    if columns == names + 1 if names else columns == coco + 1 or (logits.argmax(1) == columns - 1).mean() > 0.9:
        return "detr"
    if columns == coco:
        return "rf-detr" if size[0] == size[1] else "deformable-detr"
    return "rt-detr"


def _of_table(table: Array, masks: int, size: Size, names: int) -> str:
    rows, columns = table.shape
    plain = 4 + (names or len(COCO_80)) + masks  # numbers in a box without objectness
    if rows <= MOST_QUERIES and are_shares(table[:, :4]) and not is_by_column(table, plain):
        return "rt-detr"
    if rows <= MOST_QUERIES and ends_in_a_class(table, masks):
        return "end-to-end"
    if is_by_column(table, plain) or columns == plain:
        return "yolov8"
    # YOLOv5 has three rows for each cell. YOLOv6 has one, like YOLOX, but its objectness is always 1.
    if rows != len(anchor_cells(size)) or (table[:, 4:5] == 1).all():
        return "yolov5"
    # Unless it was exported to decode, YOLOX leaves it to us to add each cell's place, so its centres are near zero.
    return "yolox" if np.abs(table[:, :2]).max() < min(size) / 4 else "yolox-decoded"
