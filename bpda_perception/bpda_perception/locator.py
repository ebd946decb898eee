"""Boxes and depth in, 3D detections out. Without depth, a detection has only its silhouette."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple, Sequence

import numpy as np

from bpda_core.detection import MAX_DETECTIONS, Detection, pictured
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.incoming import UNKNOWN
from bpda_core.settings import Perception
from bpda_core.silhouette import Silhouette
from bpda_perception.boxes import Box, merge_doubles
from bpda_perception.camera import Camera
from bpda_perception.centroids import Surfaces, centroids, cut_sides, least_depths
from bpda_perception.grid import Depths
from bpda_perception.surface import coarse, own_cells

LEAST_SIDE = 4.0  # pixels
MOST_ERROR = 0.04  # share of the depth; beyond where the sensor errs by this much, a box is too far
FREQUENT = 0.25  # share of the boxes
UNRANGED = 10 * UNKNOWN * np.eye(3)  # the covariance of a detection without depth
# Why a box is skipped.
WEAK, DOUBLE, MOVING, EMPTY, NO_DEPTH, FAR = "weak", "double", "moving", "empty", "no depth", "too far"


class Sighting(NamedTuple):
    box: Box
    detection: Detection | None
    skipped: str = ""  # why there is no detection
    cells: Array | None = None  # the depth of each cell of the box's grid that is on the object; NaN elsewhere


class Locator:
    def __init__(self, settings: Perception) -> None:
        self._settings, self._ignored = settings, {name.casefold() for name in settings.ignore}
        self.boxes = 0
        self.skipped: Counter[str] = Counter()

    def locate(self, boxes: Sequence[Box], camera: Camera, depths: Depths | None) -> list[Sighting]:
        """One sighting for each box, in order."""
        if len(boxes) > MAX_DETECTIONS:
            raise InputError(f"{len(boxes)} boxes in one image, expected at most {MAX_DETECTIONS}")
        corners = np.nan_to_num(np.array([box.corners for box in boxes]).reshape(-1, 4)).clip(0, camera.size * 2)
        empty = ((corners[:, 2:] - corners[:, :2]).min(1) < LEAST_SIDE).tolist()
        found = list(map(self._sift, boxes, merge_doubles(boxes, corners), empty))
        rows = [row for row, sighting in enumerate(found) if not sighting.skipped]
        if rows:
            placed = self._place([found[row].box for row in rows], corners[rows], camera, depths)
            for row, sighting in zip(rows, placed):
                found[row] = sighting
        self.boxes += len(boxes)
        self.skipped.update(sighting.skipped for sighting in found if sighting.skipped)
        return found

    def warnings(self) -> list[str]:
        """The reasons for skipping that point to a fault of the input, if they are frequent."""
        advice = {
            NO_DEPTH: "had no usable depth",
            FAR: "were too far for their depth to be good; perception.max_range sets the limit",
            EMPTY: "were empty or outside the image; are they in the image's pixels?",
        }
        frequent = [reason for reason in advice if self.skipped[reason] > FREQUENT * self.boxes]
        return [f"{self.skipped[reason]} of {self.boxes} boxes {advice[reason]}" for reason in frequent]

    def _sift(self, box: Box, merged: Box | None, empty: bool) -> Sighting:
        if not box.scores or box.score <= 0 or box.score < (self._settings.min_score or 0):
            return Sighting(box, None, WEAK)
        if empty or merged is None:
            return Sighting(box, None, EMPTY if empty else DOUBLE)
        return Sighting(merged, None, MOVING if merged.label.casefold() in self._ignored else "")

    def _place(self, boxes: list[Box], corners: Array, camera: Camera, depths: Depths | None) -> list[Sighting]:
        edges = camera.edges(corners)
        cut, labels = cut_sides(corners, camera.size), [box.label for box in boxes]
        if depths is None:
            outlines = list(map(Silhouette, edges, cut))
            return [
                Sighting(box, pictured(Detection(s.ray, box.scores, None, None, UNRANGED), s))
                for box, s in zip(boxes, outlines)
            ]
        samples = depths.sample(corners)
        on, doubts, supports = own_cells(edges, samples, least_depths(edges, cut, labels), depths.sigma)
        cells, counts = np.where(on, samples, 0), on.sum((1, 2))
        surface = np.where(counts, cells.sum((1, 2)) / counts.clip(1), 1.0)
        spread = np.sqrt((on * (cells - surface[:, None, None]) ** 2).sum((1, 2)) / counts.clip(1))
        sigma = depths.sigma(surface)
        found = centroids(Surfaces(edges, cut, surface, spread, np.hypot(sigma, doubts)), labels, camera.matrix[0, 0])
        limit = self._settings.max_range
        far = np.linalg.norm(found.positions, axis=1) > limit if limit else sigma > MOST_ERROR * surface
        reasons = [NO_DEPTH if not count else FAR * bool(beyond) for count, beyond in zip(counts, far)]
        silhouettes = map(Silhouette, edges, cut, coarse(cells), sigma.tolist(), supports)
        cells[~on] = np.nan
        return [
            Sighting(box, None, reason)
            if reason
            else Sighting(box, pictured(Detection(position, box.scores, None, *shape), silhouette), "", seen)
            for box, reason, seen, silhouette, position, *shape in zip(boxes, reasons, cells, silhouettes, *found)
        ]
