"""Depth for frames that come one at a time, with the checks that a folder gets before its run."""

from __future__ import annotations

import math
from typing import Callable

from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_perception.alignment import FRAMES, find_registration
from bpda_perception.camera import Camera
from bpda_perception.depth import DepthImage, Registration, calibrated_view, check_units, same_view
from bpda_perception.rectification import pair_fault
from bpda_perception.stereo import Rig, StereoPair

TRUSTED, UNSURE = 300, 30  # pairs until the next check, after one that passed and after one that showed too little
APART = 0.5  # seconds between the frames that alignment is judged by
JUDGED_AT = (2, FRAMES)  # of those frames


class LiveStereo:
    def __init__(self) -> None:
        self._unchecked = 0

    def __call__(self, left: Array, right: Array, rig: Rig) -> StereoPair:
        pair = StereoPair(rig, left, right)
        self._unchecked -= 1
        if self._unchecked < 0:
            fault = pair_fault(rig, left, right)
            if fault:
                raise InputError(fault)
            self._unchecked = UNSURE if fault is None else TRUSTED
        return pair


class LiveDepth:
    def __init__(self, units: float, warn: Callable[[str], None]) -> None:
        self._units, self._warn = units, warn
        self._sizes: tuple[object, ...] = ()
        self._frames: list[tuple[Array, Array]] | None = []  # None once alignment has been judged
        self._kept_at = -math.inf
        self._registration: Registration | None = None

    def __call__(
        self, time: float, picture: Array | None, depth: Array, camera: Camera, depth_camera: Camera | None
    ) -> DepthImage:
        if self._sizes != (camera.size, depth.shape):
            check_units([depth], self._units, "the depth image")
            self._sizes, self._frames, self._registration = (camera.size, depth.shape), [], None
        if picture is not None:
            camera.check(picture, "the image")
        if depth_camera is not None:
            depth_camera.check(depth, "the depth image")
            return DepthImage(depth, self._units, calibrated_view(camera, depth_camera))
        plain = same_view(camera, depth)
        if picture is not None and self._frames is not None and abs(time - self._kept_at) >= APART:
            self._frames.append((picture, depth))
            self._kept_at, done = time, len(self._frames) == FRAMES
            found = find_registration(self._frames, self._units) if len(self._frames) in JUDGED_AT else None
            if found:
                self._registration = found[0]
                self._warn(found[1])
            if done:
                self._frames, self._registration = None, self._registration if found else None
        return DepthImage(depth, self._units, self._registration or plain)
