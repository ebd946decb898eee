"""Tables of 2D boxes."""

from pathlib import Path

from bpda.readers.choices import Choices
from bpda.readers.image_list import ImageList
from bpda.readers.labels import Labels
from bpda.readers.row import Row
from bpda.readers.stamps import Stamps
from bpda.readers.table import named_rows
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_perception.boxes import Box

CORNERS = ("x_min", "y_min", "x_max", "y_max")
FARTHEST = 1e6  # pixels


def read_boxes(
    path: Path, images: ImageList, choices: Choices, names: tuple[str, ...]
) -> tuple[Array, list[Box], list[str]]:
    """The time of each row, its box, and warnings. `names` are for numbered classes."""
    stamps, labels, corners, files = Stamps(path, choices.time_unit), Labels(names), [], []
    columns, rows = named_rows(path, (*CORNERS, "class"), ("time", "image", "frame", "score"), choices.encoding)
    key = next((name for name in ("time", "image", "frame")[: 3 if images.files else 1] if name in columns), None)
    if key is None:
        raise InputError(f"{path} line 1: no column time{', image or frame' * bool(images.files)}")
    for row in rows:
        files.append(stamps.add(row) if key == "time" else row.cells[key])
        corners.append(_corners(row))
        labels.add(row)
    if corners and 0 < max(map(max, corners)) <= 1.5:
        raise InputError(f"{path}: no corner is beyond 1, expected pixels, not shares of the image")
    boxes = [Box(place, {name: score}) for place, name, score in zip(corners, *labels.settled(), strict=True)]
    return (
        stamps.beside(images.times) if key == "time" else images.times_of(files),
        boxes,
        stamps.warnings + labels.warnings,
    )


def _corners(row: Row) -> tuple[float, float, float, float]:
    left, top, right, bottom = (min(max(row.number(name, "pixels"), -FARTHEST), FARTHEST) for name in CORNERS)
    if right < left or bottom < top:
        raise row.fault("x_max or y_max is below its minimum; expected corners, not a width and a height")
    return left, top, right, bottom
