"""Reads perception's Sight messages, and keeps them until their detections are mapped."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bpda_core.detection import MAX_SENSORS, Detection, pictured
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.incoming import frame_name, nanoseconds
from bpda_core.silhouette import FARTHEST, SIGHT, SURFACE, Sight, are_sides

KEPT = 2_000  # messages: as many as there may be of detections
PATIENCE = 0.3  # seconds that detections wait for theirs, which was sent before them


def read_sight(message: Any) -> tuple[Sight, Array]:
    """And the surfaces of its detections."""
    depths, surfaces = np.asarray(message.depths), np.asarray(message.surfaces)
    if len(depths) != SIGHT**2 or len(surfaces) % SURFACE**2:
        wanted = f"{SIGHT**2}, and {SURFACE**2} for each detection"
        raise InputError(f"it has {len(depths)} depths and {len(surfaces)} of surfaces, expected {wanted}")
    if not all(((values >= 0) & (values < FARTHEST)).all() for values in (depths, surfaces)):
        raise InputError(f"a depth is not between 0 and {FARTHEST:.0f} m")
    if not are_sides(edges := np.array(message.edges)):
        raise InputError(f"its edges are {edges.tolist()}, expected the left, top, right and bottom of an image")
    sight = Sight(edges, depths.reshape(SIGHT, SIGHT).astype(np.float16))
    return sight, surfaces.reshape(-1, SURFACE, SURFACE).astype(np.float16)


def give_surfaces(detections: Mapping[int, Detection | None], surfaces: Array, count: int) -> None:
    """The `detections` are given by their places in a message of `count`."""
    if len(surfaces) != count:
        raise InputError(f"it has {len(surfaces)} surfaces for {count} detections")
    for place, detection in detections.items():
        if detection and detection._silhouette and surfaces[place].any():
            pictured(detection, detection._silhouette._replace(surface=surfaces[place]))


class Sights:
    def __init__(self) -> None:
        self._kept: dict[tuple[str, int], tuple[Sight, Array]] = {}  # by frame and stamp, with the surfaces
        self._senders: set[str] = set()  # the frames whose last detections had one

    def add(self, message: Any) -> None:
        frame = frame_name(message.header.frame_id)
        self._kept[frame, nanoseconds(message.header.stamp)] = read_sight(message)
        if len(self._senders) < MAX_SENSORS:
            self._senders.add(frame)
        if len(self._kept) > KEPT:
            del self._kept[next(iter(self._kept))]

    def is_late(self, frame: str, stamp: int, waited: float) -> bool:
        """Whether it is worth waiting for the one that goes with some detections."""
        return frame in self._senders and (frame, stamp) not in self._kept and waited < PATIENCE

    def take(self, frame: str, stamp: int, detections: dict[int, Detection], count: int) -> Sight | None:
        """Give the `detections`, by their places among `count`, their surfaces."""
        sight, surfaces = self._kept.pop((frame, stamp), (None, np.zeros(0)))
        if sight is None or len(surfaces) != count:
            self._senders.discard(frame)
            return None
        give_surfaces(detections, surfaces, count)
        return sight
