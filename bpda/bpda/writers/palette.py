"""The colours that the report and the recording share."""

from collections.abc import Iterable
from itertools import cycle

PATH, ODOMETRY, CLOSURE = "#1f4e9e", "#a3a9b3", "#d6336c"
_CLASSES = ("#169c62", "#e07b00", "#8f5bd1", "#0e9fb5", "#b5452a", "#a39a00", "#e06fb2", "#5f7a8c", "#7a5230")


def class_colours(classes: Iterable[str]) -> dict[str, str]:
    return dict(zip(classes, cycle(_CLASSES)))
