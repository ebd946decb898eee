"""Decides whether depth or odometry knows the way better.

Depth drifts too, and a pose may be a little out of step with its image. So odometry is kept unless the two go on
disagreeing by more than that explains.
"""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from bpda_core.detection import Frame
from bpda_core.geometry import Array, inverse
from bpda_core.odometry import chain
from bpda_core.settings import Settings
from bpda_mapping.numerics.algebra import logarithm
from bpda_mapping.registration.alignment import Relief, align, motion_of, relief_of

ARM = 2.0  # metres: a *sweep* is how far a motion moves a thing at this range
SPACING, APART = 0.25, 3.0  # metres of sweep between two frames that are aligned: at least, and at most
DOUBT = np.repeat([0.04, 0.08], 3)  # of odometry that is poor: radians and metres, per √m of sweep
MEMORY = 0.8  # share of the disagreement so far that counts at the next alignment
DRIFT = 0.025  # share of the sweep by which depth itself may be off
SURE = 3.0  # the most log odds either way, so that it can change its mind
FLAT = 1e-6  # share of its turning that odometry in a plane has about other axes
_AS_SWEEP = np.repeat([ARM, 1.0], 3)


class _Reference(NamedTuple):
    source: str
    odom_from_camera: Array
    relief: Relief


class DepthMender:
    """It stands before the front end, which knows only the mended odometry."""

    def __init__(self, settings: Settings) -> None:
        self._is_wanted = settings.method == "bpda" and settings.changes.coupled and not settings.exact_poses
        self._reference: _Reference | None = None
        self._turns = np.zeros((3, 3))  # the scatter of odometry's rotation vectors
        self._gap = np.zeros(6)  # the recent disagreement, as sweeps
        self._sweep = 0.0  # in which that arose
        self._chance = 0.0  # its variance, if odometry is right
        self._lead = -SURE / 2  # log odds that depth is the better
        self._times = [-math.inf]
        self._mends = [np.eye(4)]  # mended_from_odom, from each of those on

    def mended(self, frame: Frame) -> Frame:
        if frame.sight and self._is_wanted:
            self._look(frame)
        if self._times[-1] == -math.inf:
            return frame
        return frame._replace(odom_from_sensor=self._mends[-1] @ frame.odom_from_sensor)

    def mend_at(self, time: float) -> Array:
        """mended_from_odom."""
        return self._mends[max(bisect_right(self._times, time) - 1, 0)]

    def undone(self, path: Array, times: list[float], mended: Array) -> Array:
        """A path that takes the steps of the `mended` poses, as it would be with those that were given."""
        if self._times[-1] == -math.inf:
            return path
        undoing = inverse(np.array([*map(self.mend_at, times)]) @ mended) @ mended
        return path[0] @ chain(inverse(path[:-1] @ undoing[:-1]) @ path[1:] @ undoing[1:])

    def forget_past(self) -> None:
        del self._times[:-1], self._mends[:-1]

    def _look(self, frame: Frame) -> None:
        """One camera is followed, for as long as it sends."""
        assert frame.sight
        reference, camera = self._reference, frame.odom_from_sensor @ frame.sight.sensor_from_camera
        guess = inverse(reference.odom_from_camera) @ camera if reference else np.eye(4)
        turn = logarithm(guess[:3, :3].copy())
        sweep = math.hypot(*guess[:3, 3]) + ARM * math.hypot(*turn)
        if reference and sweep < (SPACING if frame.source.name == reference.source else APART):
            return
        self._reference = _Reference(frame.source.name, camera, relief_of(frame.sight))
        if reference is None or sweep >= APART:
            return
        correction, chance = align(reference.relief, self._reference.relief, guess, DOUBT * math.sqrt(sweep))
        axes = camera[:3, :3]
        self._turns += np.outer(axes @ turn, axes @ turn)
        turn_and_shift = self._within_plane(correction.reshape(2, 3) @ axes.T)
        self._weigh(turn_and_shift.ravel(), float(chance @ _AS_SWEEP**2), sweep)
        if self._lead > 0:
            self._times.append(frame.time)
            self._mends.append(self._mends[-1] @ camera @ motion_of((turn_and_shift @ axes).ravel()) @ inverse(camera))

    def _within_plane(self, turn_and_shift: Array) -> Array:
        """A robot whose odometry never leaves a plane stays in it."""
        spread, axes = np.linalg.eigh(self._turns)
        if spread[1] > FLAT * spread[2]:
            return turn_and_shift
        turn, shift = turn_and_shift * bool(spread[2])
        up = axes[:, 2]
        return np.array([turn @ up * up, shift - shift @ up * up])

    def _weigh(self, correction: Array, chance: float, sweep: float) -> None:
        """Errors that do not add up, such as those of a localiser or of stamps, cancel in the sum."""
        self._gap = MEMORY * self._gap + _AS_SWEEP * correction
        self._sweep = MEMORY * self._sweep + sweep
        self._chance = MEMORY**2 * self._chance + chance
        excess = self._gap @ self._gap / (self._chance + (DRIFT * self._sweep) ** 2)
        self._lead = float(np.clip(self._lead + math.log(max(min(excess, math.e), 1 / math.e)), -SURE, SURE))
