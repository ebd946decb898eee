"""An image with its boxes drawn on it, and the cells that were taken for each object."""

from __future__ import annotations

import zlib
from typing import Sequence

import cv2
import numpy as np

from bpda_core.geometry import Array
from bpda_perception.grid import grid_lines
from bpda_perception.locator import Sighting

# BGR; Okabe and Ito's palette, which the colour-blind can tell apart.
COLOURS = ((0, 159, 230), (233, 180, 86), (115, 158, 0), (66, 228, 240), (0, 94, 213), (167, 121, 204))
SKIPPED, INK = (170, 170, 170), (0, 0, 0)
FONT, FONT_SCALE = cv2.FONT_HERSHEY_SIMPLEX, 0.42


def overlay(image: Array, sightings: Sequence[Sighting]) -> Array:
    canvas = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image.copy()
    height, width = canvas.shape[:2]
    captions = []
    for box, detection, skipped, cells in sorted(sightings, key=lambda sighting: not sighting.skipped):
        corners = np.nan_to_num(np.array([box.corners])).clip(0, (width - 1, height - 1) * 2)
        left, top, right, bottom = corners[0].astype(int).tolist()
        label = box.label.encode("ascii", "replace").decode()[:30] if box.scores else "?"
        colour = SKIPPED if skipped else COLOURS[zlib.crc32(label.encode()) % len(COLOURS)]
        cv2.rectangle(canvas, (left, top), (right, bottom), colour, 1 if skipped else 2)
        if cells is not None:
            xs, ys = (line[0].astype(int) for line in grid_lines(corners))
            rows, columns = np.nonzero(np.isfinite(cells))
            dot = 1 + (min(right - left, bottom - top) > 80)
            for down, across in np.ndindex(dot, dot):
                canvas[(ys[rows] + down).clip(0, height - 1), (xs[columns] + across).clip(0, width - 1)] = colour
        note = skipped if detection is None or cells is None else f"{np.linalg.norm(detection.position):.1f} m"
        captions.append((f"{label}: {note}" if note else label, left, top, colour))
    for text, left, top, colour in captions:
        (wide, tall), below = cv2.getTextSize(text, FONT, FONT_SCALE, 1)
        left, top = max(min(left, width - wide - 2), 0), max(top, tall + below + 1)
        cv2.rectangle(canvas, (left, top - tall - below - 1), (left + wide + 1, top), colour, cv2.FILLED)
        cv2.putText(canvas, text, (left + 1, top - below), FONT, FONT_SCALE, INK, 1, cv2.LINE_AA)
    return canvas
