"""Tables of 2D boxes."""

from pathlib import Path

from bpda.readers.sequence import time_of
from bpda.readers.table import Row, named_rows
from bpda_core.detection import MAX_CLASSES
from bpda_core.errors import InputError
from bpda_perception.boxes import Box
from bpda_perception.classes import name_of

CORNERS = ("x_min", "y_min", "x_max", "y_max")


def read_boxes(path: Path, names: tuple[str, ...] = ()) -> tuple[list[float], list[Box]]:
    """The time of each row, and its box. `names` are for classes that are numbers."""
    times, boxes, classes = [], [], set()
    for row in named_rows(path, ("time", *CORNERS, "class"))[1]:
        times.append(time_of(row))
        boxes.append(_box(row, names))
        classes.add(row.cells["class"])
        if len(classes) > MAX_CLASSES:
            raise row.fault(f"more than {MAX_CLASSES} classes; is the class column right?")
    if boxes and 0 < max(max(box.corners) for box in boxes) <= 1.5:
        raise InputError(f"{path}: no corner is beyond 1, expected pixels, not shares of the image")
    return times, boxes


def _box(row: Row, names: tuple[str, ...]) -> Box:
    left, top, right, bottom = (row.number(name, "pixels") for name in CORNERS)
    score = row.number("score", "0 to 1") if "score" in row.cells else 1.0
    if not 0 <= score <= 1:
        raise row.fault(f"score is {score:g}, expected 0 to 1")
    if right < left or bottom < top:
        raise row.fault("x_max or y_max is below its minimum; expected corners, not a width and a height")
    if not row.cells["class"]:
        raise row.fault("class is empty, expected a name")
    try:
        return Box((left, top, right, bottom), {name_of(row.cells["class"], names): score})
    except InputError as error:
        raise row.fault(error) from None
