"""Some of a recording's pictures, kept small, so that the report can show each object."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from bpda_core.geometry import Array
from bpda_perception.locator import Sighting

MOST = 1000  # pictures; beyond that every second one goes
WIDEST, CROP = 640, 180  # pixels: of a picture that is kept, and of an object's
MARGIN = 0.12  # share of its longer side that is shown round a box
CUT = 0.3  # what a box is worth if the border cuts it
AGAIN = 0.1  # what an object adds to a picture, if another that is chosen shows it


class _Place(NamedTuple):
    picture: int
    corners: Array
    worth: float


class Album:
    def __init__(self) -> None:
        self._pictures: dict[int, bytes] = {}
        self._places: dict[int, _Place] = {}  # by detection
        self._offered, self._stride = 0, 1

    def add(self, picture: Array, sightings: dict[int, Sighting]) -> None:
        """`sightings` are by their place among the recording's detections."""
        number, self._offered = self._offered, self._offered + 1
        if number % self._stride:
            return
        scale = min(WIDEST / max(picture.shape), 1.0)
        self._pictures[number] = _jpeg(picture, scale)
        for row, (box, detection, *_) in sightings.items():
            if detection and detection._silhouette:
                corners = scale * np.clip(box.corners, 0, picture.shape[1::-1] * 2)
                worth = box.score * min(corners[2:] - corners[:2]) * CUT ** detection._silhouette.cut.sum()
                self._places[row] = _Place(number, corners, worth)
        if len(self._pictures) > MOST:
            self._stride *= 2
            self._pictures = {n: data for n, data in self._pictures.items() if n % self._stride == 0}
            self._places = {row: place for row, place in self._places.items() if place.picture in self._pictures}

    def best(self, associations: Sequence[int | None], ids: set[int]) -> dict[int, bytes]:
        """A JPEG of each of these objects that has one: its largest, surest and least cut box."""
        ranked = sorted(self._places.items(), key=lambda item: item[1].worth)
        places = {owner: place for row, place in ranked if (owner := associations[row]) is not None and owner in ids}
        return {owner: self._crop(place) for owner, place in places.items()}

    def telling(self, associations: Sequence[int | None], most: int) -> list[tuple[bytes, list[int]]]:
        """The pictures that together show the most objects, in order, each with its associated detections."""
        rows: dict[int, list[int]] = {}
        for row, place in self._places.items():
            if associations[row] is not None:
                rows.setdefault(place.picture, []).append(row)
        chosen = list[int]()
        times_shown = Counter[int | None]()
        for _ in range(min(most, len(rows))):
            news = {n: sum(AGAIN ** times_shown[associations[row]] for row in rows[n]) for n in rows if n not in chosen}
            chosen.append(max(news, key=news.__getitem__))
            times_shown.update(associations[row] for row in rows[chosen[-1]])
        return [(self._pictures[number], rows[number]) for number in sorted(chosen)]

    def _crop(self, place: _Place) -> bytes:
        picture = cv2.imdecode(np.frombuffer(self._pictures[place.picture], np.uint8), cv2.IMREAD_COLOR)
        margin = MARGIN * max(place.corners[2:] - place.corners[:2]) + 1
        left, top, right, bottom = (place.corners + margin * np.array([-1, -1, 1, 1])).clip(0).astype(int).tolist()
        crop = np.asarray(picture)[top : bottom + 1, left : right + 1]
        return _jpeg(crop, min(CROP / max(crop.shape), 1.0))


def _jpeg(picture: Array, scale: float) -> bytes:
    size = [max(round(side * scale), 1) for side in picture.shape[1::-1]]
    small = cv2.resize(picture, size, interpolation=cv2.INTER_AREA)
    return cv2.imencode(".jpg", small, [cv2.IMWRITE_JPEG_QUALITY, 85])[1].tobytes()
