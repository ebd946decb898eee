"""Pools what several maps hold into one, once their objects are paired and their graph is solved."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from bpda.merging.classes import JointClasses
from bpda_backend.joining import Joined, Part
from bpda_core.cuboids import mean_box
from bpda_core.geometry import Array
from bpda_core.mapfile import StoredMap
from bpda_core.messages import NO_OBJECT
from bpda_core.objects import ObjectMap


def joint_ids(first: StoredMap, count: int) -> Array:
    """The first map's objects keep their ids, and the others get ones that it never used."""
    own = first.objects.including_gone().ids
    return np.append(own, max(first.next_id, own.max(initial=-1) + 1) + np.arange(count - len(own)))


def pooled(parts: Sequence[Part], joined: Joined) -> StoredMap:
    """The settings, notes and history of merges are the first map's."""
    first, ids = parts[0].stored, joint_ids(parts[0].stored, len(joined.positions))
    associations, segments, tracks, segment, track = [], [], [], 0, 0
    for stored, _, members, _ in parts:
        owners = np.asarray(stored.associations, int)
        rows = np.searchsorted(stored.objects.including_gone().ids, owners)
        associations.append(np.where(owners == NO_OBJECT, NO_OBJECT, ids[members[rows]]))
        segments.append(segment + _renumbered(stored.segments))
        tracks.append(track + _renumbered(stored.tracks))
        segment, track = segments[-1].max(initial=segment - 1) + 1, track + len(owners)
    return replace(
        first,
        objects=_objects(parts, joined.positions, ids),
        notes={name: value for name, value in first.notes.items() if name != "doubts"},
        frames=[frame for part in parts for frame in part.stored.frames],
        poses=np.concatenate(joined.paths),
        associations=np.concatenate(associations),
        segments=np.concatenate(segments),
        tracks=np.concatenate(tracks),
    )


def _objects(parts: Sequence[Part], positions: Array, ids: Array) -> ObjectMap:
    maps, members = [p.stored.objects.including_gone() for p in parts], np.concatenate([p.members for p in parts])
    turns = np.repeat([part.common_from_map[:3, :3] for part in parts], [len(objects) for objects in maps], axis=0)

    def every(field: str) -> Array:
        return np.concatenate([getattr(objects, field) for objects in maps])

    def total(values: Array) -> Array:
        sums = np.zeros((len(ids), *values.shape[1:]))
        np.add.at(sums, members, values)
        return sums

    classes, weights = JointClasses(maps), every("counts").clip(1e-9)
    believed, beliefs, labels = classes.pooled(members)
    covariances = turns @ every("covariances") @ turns.transpose(0, 2, 1)
    given = covariances.any((1, 2))
    sizes, orientations = _boxes(members, turns @ every("rotations"), every("sizes"), every("oriented"), weights)
    # That of the mean of the members. Unlike a sum of inverses, it holds for singular ones too.
    covariances = total(covariances) / total(given).clip(1)[:, None, None] ** 2
    order = np.lexsort((every("absent"), every("last_seen"), members))
    latest = order[np.append(np.diff(members[order]) > 0, True)]  # whether it is still there is for that one to say
    return ObjectMap(
        ids=ids,
        classes=classes.names,
        beliefs=beliefs,
        believed=believed,
        labels=labels,
        positions=positions,
        covariances=covariances,
        confidences=1 - np.exp(total(np.log((1 - every("confidences")).clip(1e-300)))),
        counts=total(every("counts")),
        sizes=sizes,
        orientations=orientations,
        last_seen=every("last_seen")[latest],
        absent=every("absent")[latest],
        survivors=maps[0].survivors,
        up=maps[0].up,
        vantages=(turns @ every("vantages")[..., None])[latest, :, 0],
    ).present()


def _boxes(members: Array, rotations: Array, sizes: Array, oriented: Array, weights: Array) -> tuple[Array, Array]:
    """The size and orientation of each joint object. A size alone counts only where there is no box."""
    joint, turns, groups = (
        np.zeros((members.max() + 1, 3)),
        np.tile(np.eye(3), (members.max() + 1, 1, 1)),
        dict[int, list[int]](),
    )
    for row in np.flatnonzero(sizes.any(1)).tolist():
        groups.setdefault(members[row], []).append(row)
    for member, rows in groups.items():
        boxes = [row for row in rows if oriented[row]]
        if len(boxes) > 1:
            turns[member], joint[member] = mean_box(rotations[boxes], sizes[boxes], weights[boxes])
        else:
            rows = boxes or rows
            turns[member] = rotations[max(rows, key=weights.__getitem__)]
            joint[member] = np.average(sizes[rows], 0, weights[rows])
    return joint, Rotation.from_matrix(turns).as_quat()


def _renumbered(numbers: Array | None) -> Array:
    return np.zeros(0, int) if numbers is None else np.unique(numbers, return_inverse=True)[1]
