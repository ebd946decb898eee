"""The colours that the report, the recording and the markers share."""

from __future__ import annotations

from itertools import cycle
from typing import Iterable

PATH, ODOMETRY, CLOSURE, ROOM = "#1f4e9e", "#a3a9b3", "#d6336c", "#7d8592"
_CLASSES = ("#169c62", "#e07b00", "#8f5bd1", "#0e9fb5", "#b5452a", "#a39a00", "#e06fb2", "#5f7a8c", "#7a5230")


def class_colours(classes: Iterable[str]) -> dict[str, str]:
    return dict(zip(classes, cycle(_CLASSES)))


def rgba(code: str, opacity: float = 1.0) -> dict[str, float]:
    return dict(zip("rgb", (part / 255 for part in bytes.fromhex(code[1:]))), a=opacity)
