"""Gives the map's objects their boxes. A box is kept as seen from a keyframe, so it goes where that goes."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from bpda_core.cuboids import levelled, mean_box
from bpda_core.detection import COVARIANCE, SIZE
from bpda_core.geometry import Array, inverse, pose_from, transform
from bpda_core.objects import ObjectMap
from bpda_mapping.objects.views import KEPT, View, Views
from bpda_mapping.shapes.cuboid import Cuboid, fit_cuboid

GROWN = 0.25  # share of its views that must be new for a box to be fitted again
STRAINED = 0.03  # the same for how far its first and last view have moved apart, as a share of its diagonal
TILTED = 0.3  # rad from the vertical, beyond which boxes that came with an orientation keep their tilt
STORED = 0.25  # views that each of a stored object's detections is worth

Poses = Callable[[Iterable[int]], Array]  # map_from_sensor at some keyframes


class _Fitted(NamedTuple):
    changes: int  # of its views, at the time
    frames: tuple[int, int]  # of the first and the last view
    poses: Array  # of the box, in each of those
    size: Array
    centred: bool  # whether its centre is better than the detections'
    upright: bool
    given: bool  # whether detections had it in full, with its orientation


class Boxes:
    def __init__(self, views: Views) -> None:
        self._views = views
        self._fitted: dict[int, _Fitted] = {}

    def forget(self) -> None:
        self._fitted = {}

    def shaped(self, objects: ObjectMap, wanted: Array, poses: Poses, up: Array, stored: ObjectMap | None) -> ObjectMap:
        """With boxes for those `wanted`. A `stored` box stands until it is seen again, and then counts as views."""
        positions, sizes, orientations = objects.positions.copy(), objects.sizes.copy(), objects.orientations.copy()
        counts = np.zeros(len(objects))
        if stored:
            _, ours, theirs = np.intersect1d(objects.ids, stored.ids, assume_unique=True, return_indices=True)
            sizes[ours], orientations[ours] = stored.sizes[theirs], stored.orientations[theirs]
            counts[ours] = stored.counts[theirs] * stored.oriented[theirs]
        rows = np.flatnonzero(
            wanted & np.isin(objects.ids, [index for index, of in self._views.of.items() if of])
        ).tolist()
        for row in self._stale(objects.ids, rows, poses):
            index, known = int(objects.ids[row]), []
            if counts[row]:
                box = Cuboid(pose_from(positions[row], Rotation.from_quat(orientations[row]).as_matrix()), sizes[row])
                known = [box] * min(math.ceil(STORED * counts[row]), KEPT // 2)
            self._fitted[index] = self._fit(index, positions[row], poses, up, known)
        if rows:
            fitted = [self._fitted[index] for index in objects.ids[rows].tolist()]
            placed = poses(one.frames[1] for one in fitted) @ np.array([one.poses[1] for one in fitted])
            centred, upright = np.array([(one.centred, one.upright) for one in fitted]).T
            positions[rows] = np.where(centred[:, None], placed[:, :3, 3], positions[rows])
            rotations = np.where(upright[:, None, None], levelled(placed[:, :3, :3], up), placed[:, :3, :3])
            sizes[rows], orientations[rows] = [one.size for one in fitted], Rotation.from_matrix(rotations).as_quat()
        return replace(objects, positions=positions, sizes=sizes, orientations=orientations)

    def are_given(self, ids: Array) -> Array:
        """Whether the detector gave the box of each of these objects in full, when they were last shaped."""
        return np.isin(ids, [index for index, fitted in self._fitted.items() if fitted.given])

    def _stale(self, ids: Array, rows: list[int], poses: Poses) -> list[int]:
        views, kept = self._views, {}
        for row, index in zip(rows, ids[rows].tolist(), strict=True):
            fitted = self._fitted.get(index)
            if fitted and views.changes[index] - fitted.changes < GROWN * len(views.of[index]):
                kept[row] = fitted
        if kept:
            ends = poses(frame for one in kept.values() for frame in one.frames)
            centres = transform(ends, np.concatenate([one.poses[:, :3, 3] for one in kept.values()]))
            diagonals = np.linalg.norm([one.size for one in kept.values()], axis=1)
            strained = np.linalg.norm(centres[::2] - centres[1::2], axis=1) > STRAINED * diagonals
            kept = {row: one for (row, one), moved in zip(kept.items(), strained, strict=True) if not moved}
        return [row for row in rows if row not in kept]

    def _fit(self, index: int, position: Array, poses: Poses, up: Array, known: list[Cuboid]) -> _Fitted:
        views = self._views.of[index]
        sensors, pictured = poses(view.frame for view in views), [bool(view.detection._silhouette) for view in views]
        if centred := 2 * sum(pictured) > len(views):
            box, upright = _from_silhouettes(views, sensors[pictured], position, up, known), True
        else:
            box, upright = _from_boxes(views, sensors[np.logical_not(pictured)], position, up, known)
        frames = views[0].frame, views[-1].frame
        given = not centred and any(view.detection._oriented for view in views)
        ends = inverse(sensors[[0, -1]]) @ box.pose
        return _Fitted(self._views.changes[index], frames, ends, box.size, centred, upright, given)


def _from_silhouettes(views: list[View], sensors: Array, position: Array, up: Array, known: list[Cuboid]) -> Cuboid:
    seen = [view.detection._silhouette for view in views if view.detection._silhouette]
    return fit_cuboid(seen, sensors @ np.array([one.sensor_from_camera for one in seen]), position, up, known)


def _from_boxes(
    views: list[View], sensors: Array, position: Array, up: Array, known: list[Cuboid]
) -> tuple[Cuboid, bool]:
    given = [view.detection for view in views if not view.detection._silhouette]
    rotations = [*(sensors[:, :3, :3] @ np.array([one._axes for one in given])), *(box.pose[:3, :3] for box in known)]
    sizes = [*(one._row[SIZE:COVARIANCE] for one in given), *(box.size for box in known)]
    if unoriented := not any(one._oriented for one in given):
        rotations = list(levelled(np.array(rotations), up))
    rotation, size = mean_box(np.array(rotations), np.array(sizes), np.ones(len(sizes)))
    return Cuboid(pose_from(position, rotation), size), unoriented or np.abs(up @ rotation).max() > math.cos(TILTED)
