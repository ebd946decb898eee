"""What is compared: a truth and an outcome, either of which may lack parts."""

from typing import NamedTuple

from bpda_core.geometry import Array
from bpda_core.messages import NO_OBJECT

__all__ = ["NO_OBJECT", "Objects", "Outcome", "Path3D", "Truth"]


class Path3D(NamedTuple):
    times: Array  # ascending
    poses: Array


class Objects(NamedTuple):
    ids: Array
    positions: Array
    labels: Array
    covariances: Array | None = None
    beliefs: Array | None = None


class Truth(NamedTuple):
    path: Path3D | None
    objects: Objects | None
    owners: Array | None  # each detection's object, or NO_OBJECT
    radius: float  # within which an object counts as found
    align_maps: bool = False  # without a path: whether the objects are in a frame of their own


class Outcome(NamedTuple):
    path: Path3D | None
    live: Path3D | None
    objects: Objects | None
    owners: Array | None
    weights: Array | None  # of each detection's association; NaN where it began a visit
    seen_at: Array | None  # each detection's time
