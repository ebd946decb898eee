"""Writing a map: whole, or as it grows."""

from __future__ import annotations

import json
import os
from contextlib import closing
from pathlib import Path
from typing import Any, Mapping

import numpy as np

from bpda_core.detection import COVARIANCE, pack
from bpda_core.errors import InputError
from bpda_core.geometry import Array, to_tum
from bpda_core.mapfile import tables
from bpda_core.mapfile.reading import load_objects
from bpda_core.mapfile.stored import StoredMap
from bpda_core.mapfile.tables import UPPER, Rows
from bpda_core.mapfile.twins import Twins, clear_leftovers
from bpda_core.messages import NO_OBJECT
from bpda_core.objects import ObjectMap

_SEGMENT, _POSE = 1, slice(3, 10)  # in a row of `keyframes`


def save_map(path: str | Path, stored: StoredMap) -> None:
    """Write a map, which takes the place of `path` whole or not at all."""
    with closing(MapWriter(Path(path))) as writer:
        writer.add(stored)
        writer.commit()


class MapWriter:
    """Writes only what is new or has changed. It replaces a sound map at `path`, and no other file."""

    def __init__(self, path: Path) -> None:
        if path.is_dir():
            raise InputError(f"{path}: is a folder, expected the name of a file")
        if path.exists():
            load_objects(path)
            if not os.access(path, os.W_OK):
                raise InputError(f"{path}: is read-only")
        self._twins = Twins(path)
        clear_leftovers(self._twins.path.parent)
        self._changes: list[Rows] = []
        self.keyframes = self._detections = 0
        # The rest is what has been written.
        self._path: Array = np.zeros((0, 17))
        self._ids: Array = np.zeros(0, int)
        self._objects: Array = np.zeros((0, 0))
        self._properties: Mapping[str, object] = {}
        self._classes: tuple[str, ...] = ()
        self._survivors: Mapping[int, int] = {}
        self._merges: dict[tuple[int, int, int], int] = {}  # the row of each pair

    @property
    def path(self) -> Path:
        return self._twins.path

    def add(self, part: StoredMap, slack: float = 0.0) -> None:
        """The frames and merges of `part` are added, and the rest replaces what was there.

        An object none of whose values has changed by more than `slack` is left as it is.
        """
        self._set_properties(part)
        self._set_objects(part.objects, slack)
        self._add_frames(part)
        pairs = []
        for merge, retracted in part.merges:
            for place, pair in enumerate(merge.pairs):
                row = self._merges.setdefault((merge.id, merge.keyframe, place), len(self._merges))
                pairs.append((row, merge.id, merge.keyframe, *pair, merge.closure, retracted, merge.shift))
        self._changes.append(Rows(tables.MERGES, np.array(pairs, float)))

    def clear_frames(self) -> None:
        """Begin again with the objects alone. Later frames take the room that this frees."""
        run = tables.KEYFRAMES, tables.DETECTIONS, tables.TRACKS, tables.MERGES
        self._changes += [Rows(table, np.zeros(0), alone=True) for table in run]
        self.keyframes, self._detections, self._merges = 0, 0, {}

    def move(self, first: int, poses: Array, segments: Array, slack: float = 0.0) -> None:
        """Give new poses and segments to the keyframes from `first` on."""
        if len(poses):
            rows = self._path[first : first + len(poses)]
            new = rows.copy()
            new[:, _SEGMENT], new[:, _POSE] = segments, to_tum(poses)
            moved = np.abs(new - rows).max(1) > slack
            rows[moved] = new[moved]
            self._changes.append(Rows(tables.KEYFRAMES, rows[moved]))

    def give(self, owners: Mapping[int, int]) -> None:
        """Give tracks to other objects."""
        self._changes.append(Rows(tables.TRACKS, np.array([*owners.items()], float)))

    def commit(self) -> None:
        """Put all this on the disk. After an OSError the file is as it was, and a later call may succeed."""
        changes, self._changes = self._changes, []
        self._twins.commit(rows for rows in changes if len(rows.numbers) or len(rows.removed) or rows.alone)

    def close(self) -> None:
        self._twins.close()

    def _set_properties(self, part: StoredMap) -> None:
        objects = part.objects.including_gone()
        next_id = max(part.next_id, int(objects.ids.max(initial=-1)) + 1, max(objects.survivors, default=-1) + 1)
        notes = json.dumps({**part.notes, "vertical": objects.up}, default=lambda value: value.tolist())
        values = {"settings": part.settings, "next_id": str(next_id), "notes": notes}
        for index, (name, value) in enumerate(values.items()):
            if value != self._properties.get(name):
                text = value if isinstance(value, str) else part.settings.model_dump_json()
                self._changes.append(Rows(tables.PROPERTIES, np.array([[index]], float), [[name], [text]]))
        self._properties = values

    def _set_objects(self, objects: ObjectMap, slack: float) -> None:
        objects = objects.including_gone()
        ids, beliefs, classes = objects.ids, objects.beliefs, objects.classes
        columns = [ids, objects.labels, objects.absent, objects.positions, objects.confidences]
        columns += [objects.counts, objects.last_seen, objects.vantages, objects.sizes]
        columns += [objects.covariances[:, UPPER[0], UPPER[1]], objects.orientations]
        plain, in_full = np.column_stack(columns), beliefs.shape[1] == len(classes)
        values, changed = (
            np.column_stack([plain, beliefs, *[objects.believed] * (not in_full)]),
            np.ones(len(ids), bool),
        )
        known = len(self._classes) * (classes[: len(self._classes)] == self._classes)
        if len(self._ids) and known and values.shape[1] == self._objects.shape[1]:
            _, now, before = np.intersect1d(ids, self._ids, assume_unique=True, return_indices=True)
            same = (np.abs(values[now] - self._objects[before]) <= slack).all(1)
            changed[now[same]], values[now[same]] = False, self._objects[before[same]]
        numbers = np.arange(known, len(classes), dtype=float)[:, None]
        self._changes.append(Rows(tables.CLASSES, numbers, [classes[known:]], range(len(classes), len(self._classes))))
        shares: list[Any] = beliefs[changed].tolist()
        if not in_full:
            shares = [{k: v for k, v in zip(*row) if v} for row in zip(objects.believed[changed].tolist(), shares)]
        numbers, removed = plain[changed], np.setdiff1d(self._ids, ids).tolist()
        texts = [*map(json.dumps, shares)]
        self._changes.append(Rows(tables.OBJECTS, numbers[:, :-4], [texts], removed, 1 if in_full else 2))
        self._changes.append(Rows(tables.ORIENTATIONS, numbers[:, [0, -4, -3, -2, -1]], (), removed))
        self._ids, self._objects, self._classes = ids, values, classes

        new = np.array(sorted(objects.survivors.items() - self._survivors.items()), float)
        self._changes.append(Rows(tables.SURVIVORS, new, (), sorted(self._survivors.keys() - objects.survivors.keys())))
        self._survivors = dict(objects.survivors)

    def _add_frames(self, part: StoredMap) -> None:
        frames, first = part.frames, self.keyframes
        if not frames:
            return
        self.keyframes += len(frames)
        if self.keyframes > len(self._path):
            self._path = np.pad(self._path, ((0, max(len(frames), len(self._path))), (0, 0)))
        indices, odometry = np.arange(first, self.keyframes), np.array([frame.odom_from_sensor for frame in frames])
        segments = np.zeros(len(frames)) if part.segments is None else part.segments
        path = np.column_stack([indices, segments, [f.time for f in frames], to_tum(part.poses), to_tum(odometry)])
        self._path[first : self.keyframes] = path

        rows, labels = pack([detection for frame in frames for detection in frame.detections])
        owners = np.array([NO_OBJECT if owner is None else owner for owner in part.associations], int)
        tracks = owners if part.tracks is None else part.tracks
        columns = [self._detections + np.arange(len(rows)), indices.repeat([len(f.detections) for f in frames]), tracks]
        columns += [rows[:, :COVARIANCE], rows[:, COVARIANCE:].reshape(-1, 3, 3)[:, UPPER[0], UPPER[1]]]
        self._detections += len(rows)
        self._changes.append(Rows(tables.KEYFRAMES, path))
        self._changes.append(Rows(tables.DETECTIONS, np.column_stack(columns), [[*map(json.dumps, labels)]]))
        self.give(dict(zip(tracks.tolist(), owners.tolist())))
