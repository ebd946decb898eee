"""The plain data that mapping and the back end exchange.

Poses are in the *run's frame*: that of its first pose, or that of a stored map once the run is joined to it.

A *track* is a run of detections of one thing within one visit, named by the index of the first. Detections belong to
tracks for good; merging, splitting and hindsight only change which object owns a track.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array, inverse

NO_OBJECT = -1
# The values of `Noise` in a keyframe. Each source's factor on the detections' noise follows them.
FITTED = ("translation", "climb", "heading", "tilt", "turn", "offset", "lasting_range", "lasting_lateral", "memory")


class Sensor(NamedTuple):
    """What mapping has learnt of the sensor so far."""

    up: Array  # unit vector in the sensor frame about which the robot turns
    forward: Array  # unit vector in the sensor frame along which it mostly sees
    reach: float  # metres
    usual_score: float  # the mean log odds of the detector's scores
    distrust: float  # factor on `Noise.heading` and `Noise.turn`
    jitter: Array  # the four values of `Noise.jitter`


class LoopConstraint(NamedTuple):
    """The paper's closure factor."""

    earlier: int  # keyframe
    earlier_from_sensor: Array
    residual: float  # of the alignment, in metres


class Merge(NamedTuple):
    """Objects found to be the same, decided together and undone together."""

    id: int
    keyframe: int
    pairs: tuple[tuple[int, int], ...]  # (the object that stays, the object merged into it)
    closure: bool  # whether it joins two visits
    shift: float  # how far apart the pairs lay, in metres
    constraint: LoopConstraint | None = None

    @property
    def merged(self) -> list[tuple[int, int]]:
        """The pairs of two objects. One that was recognised before it got a second entry is paired with itself."""
        return [(keep, drop) for keep, drop in self.pairs if keep != drop]


class Break(NamedTuple):
    """Odometry does not hold for the steps into the keyframes `first` to `last`."""

    first: int
    last: int
    motion: Array  # a guess at all those steps together
    metres: float  # its standard deviations
    radians: float
    cut: bool  # whether the guess is worthless, so that a segment starts at `last` that only objects can place


class Move(NamedTuple):
    """A rigid motion of mapping's own poses from keyframe `first` up to `end`, once their place has been found."""

    first: int
    end: int
    motion: Array


class Revision(NamedTuple):
    """What changed about earlier keyframes."""

    owners: dict[int, int]  # track: object
    admitted: dict[int, bool]  # object: whether it belongs in the graph
    merges: list[Merge]
    retracted: list[int]  # ids of merges
    breaks: dict[int, Break]  # by `last`
    moves: dict[int, Move]  # numbered in order
    anchors: dict[int, list[float]]  # object of a stored map: its position there, and the standard deviation of that
    poses: list[Move]  # like `moves`, but each has the pose that its first keyframe is moved to

    @staticmethod
    def blank() -> Revision:
        return Revision({}, {}, [], [], {}, {}, {}, [])


class Keyframe(NamedTuple):
    """One frame, associated."""

    time: float
    odometry: Array  # as it came in, relative to its first pose
    estimate: Array  # mapping's own pose
    rows: Array  # the detections, packed
    tracks: Array  # each detection's track
    weights: Array  # the weight of that association
    components: Array  # rows of (detection, track, log prior): the terms of each max-mixture factor
    sensor: Sensor
    calibration: Array  # in the order of `Calibration.vector`
    dead_reckoning: bool  # whether nothing so far gives a reason to leave odometry's path
    revision: Revision
    noise: Array = np.zeros(0)  # the values of `FITTED`; none if they are the settings'
    source: int = 0  # of the detections, numbered in the order in which they first spoke
    doubt: tuple[float, float] = (0.0, 0.0)  # metres and radians that odometry has stated for this step, beyond `noise`


def repose(keyframes: list[Keyframe], poses: list[Move]) -> None:
    """Apply `Revision.poses`."""
    for first, end, pose in poses:
        motion = pose @ inverse(keyframes[first].estimate)
        keyframes[first:end] = [k._replace(estimate=motion @ k.estimate) for k in keyframes[first:end]]


class Corrections(NamedTuple):
    """The back end's estimate."""

    keyframes: Array  # indices, ascending; the last is the newest that the back end has
    poses: Array  # at those keyframes
    objects: Array  # ids
    positions: Array
    revisions: int  # how many merges and retractions it reflects
