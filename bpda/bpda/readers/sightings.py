"""What became of each box of a recording's images: the figures, and the overlays."""

import csv
import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from bpda.readers.boxes import CORNERS
from bpda.readers.choices import Listener
from bpda_core.geometry import Array
from bpda_core.settings import Perception
from bpda_core.text import to_cell
from bpda_perception.boxes import Box
from bpda_perception.detector.detector import Detector
from bpda_perception.locator import DOUBLE, MOVING, WEAK, Locator, Sighting
from bpda_perception.overlay import overlay


class Remembering(Detector):
    """It finds the boxes of a picture once, however often the input is read."""

    def __init__(self, settings: Perception, listener: Listener) -> None:
        super().__init__(settings, listener.say)
        self._detected = {} if listener.detected is None else listener.detected

    def __call__(self, image: Array) -> list[Box]:
        key = int.from_bytes(hashlib.sha256(np.ascontiguousarray(image).data).digest()[:8], "little")
        if key not in self._detected:
            self._detected[key] = super().__call__(image)
        return self._detected[key]


def boxes(seen: Iterable[tuple[float, Sighting]]) -> list[tuple[float, Box]]:
    """Those of things that stand still, each once."""
    return [(float(time), one.box) for time, one in seen if one.skipped not in (WEAK, DOUBLE, MOVING)]


def draw(folder: Path, index: int, picture: Array, sightings: list[Sighting]) -> None:
    (folder / f"{index:06}.jpg").write_bytes(cv2.imencode(".jpg", overlay(picture, sightings))[1].data)


def write_boxes(folder: Path, seen: list[tuple[float, Sighting]]) -> None:
    with (folder / "boxes.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time", *CORNERS, "class", "score", "skipped"])
        for time, (box, _, skipped, _) in seen:
            corners = np.round(box.corners, 2).tolist()
            writer.writerow([float(time), *corners, to_cell(box.label), round(box.score, 4), skipped])


def figures(detector: Detector | None, locator: Locator, images: int, boxes: int) -> dict[str, Any]:
    return {
        "detector": detector.description if detector else None,
        "images": images,
        "boxes": boxes,
        "located": locator.boxes - locator.skipped.total(),
        "skipped": dict(locator.skipped),
    }
