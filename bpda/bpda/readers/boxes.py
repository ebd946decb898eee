"""Tables of 2D boxes."""

from pathlib import Path

from bpda.readers.choices import Choices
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
    path: Path, images: Array, choices: Choices, names: tuple[str, ...]
) -> tuple[Array, list[Box], list[str]]:
    """The time of each row, its box, and warnings. `images` are their times; `names` are for numbered classes."""
    stamps, labels, corners = Stamps(path, choices.time_unit), Labels(names), []
    for row in named_rows(path, ("time", *CORNERS, "class"), ("score",), choices.encoding)[1]:
        stamps.add(row)
        corners.append(_corners(row))
        labels.add(row)
    if corners and 0 < max(map(max, corners)) <= 1.5:
        raise InputError(f"{path}: no corner is beyond 1, expected pixels, not shares of the image")
    boxes = [Box(place, {name: score}) for place, name, score in zip(corners, *labels.settled(), strict=True)]
    return stamps.beside(images), boxes, stamps.warnings + labels.warnings


def _corners(row: Row) -> tuple[float, float, float, float]:
    left, top, right, bottom = (min(max(row.number(name, "pixels"), -FARTHEST), FARTHEST) for name in CORNERS)
    if right < left or bottom < top:
        raise row.fault("x_max or y_max is below its minimum; expected corners, not a width and a height")
    return left, top, right, bottom
