"""What became of each box of a recording's images: the figures, and the overlays."""

import csv
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from bpda.readers.boxes import CORNERS
from bpda_core.geometry import Array
from bpda_core.text import to_cell
from bpda_perception.detector.detector import Detector
from bpda_perception.locator import Locator, Sighting
from bpda_perception.overlay import overlay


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
