"""Reading a map. The file is never changed, and one that is not sound is refused with the reason."""

from __future__ import annotations

import json
import os
import sqlite3
import struct
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import lru_cache
from itertools import groupby, islice
from pathlib import Path
from typing import Any, Iterator

import numpy as np
from pydantic import BaseModel

from bpda_core.beliefs import every_label, gathered
from bpda_core.detection import Frame, unpack
from bpda_core.errors import InputError
from bpda_core.geometry import Array, from_tum
from bpda_core.mapfile import tables
from bpda_core.mapfile.stored import StoredMap
from bpda_core.mapfile.tables import APPLICATION_ID, FORMAT_VERSION, UPPER, read
from bpda_core.messages import NO_OBJECT, Merge
from bpda_core.objects import ObjectMap
from bpda_core.settings import Settings

_MAGIC = b"SQLite format 3\0"
_HEADER = struct.Struct(">16xH10xI28xi4xI28x")  # page size, pages, user_version, application_id


def map_path(path: str | Path) -> Path:
    """The file that a user means, who may name its folder."""
    return Path(path) / "map.db" if os.path.isdir(path) else Path(path)  # noqa: PTH112 (Path.is_dir may raise)


def load_objects(path: str | Path) -> ObjectMap:
    """The objects of a map file, or of the result folder that holds one. The file is never changed."""
    with _opened(map_path(path)) as database:
        return _objects(database, _properties(database)["notes"])


def count_objects(path: Path) -> int:
    with _opened(path) as database:
        return database.execute(f"SELECT count(*) FROM {tables.OBJECTS.name} WHERE NOT gone").fetchone()[0]


def load_map(path: str | Path, observations: bool = True) -> StoredMap:
    """All of a map file. Without `observations` it has no frames and no merges, which is quicker."""
    with _opened(map_path(path)) as database:
        given = _properties(database)
        settings = Settings.model_validate(_known(given["settings"], Settings()))
        objects, notes = _objects(database, given["notes"]), dict(given["notes"])
        notes.pop("vertical", None)
        stored = StoredMap(settings, objects, next_id=given["next_id"], notes=notes)
        if observations:
            return _with_observations(stored, database)
        none = np.zeros(0, int)
        return replace(stored, associations=none, segments=none, tracks=none)


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    _check_header(path)
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, isolation_level=None)) as database:
            database.execute("BEGIN")  # one state of a map that is being written
            (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
            if verdict != "ok":
                raise ValueError(verdict.splitlines()[-1])
            yield database
    except (sqlite3.Error, ValueError, TypeError, LookupError) as error:
        cause = "".join(c if c.isprintable() else " " for c in " ".join(str(error).split())[:160])
        raise InputError(f"{path}: the map is damaged ({cause})") from None


def _check_header(path: Path) -> None:
    """By hand, since SQLite may put files beside another program's database."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        with path.open("rb") as file:
            header, size = file.read(_HEADER.size), os.fstat(file.fileno()).st_size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not header.startswith(_MAGIC) or len(header) < _HEADER.size:
        raise InputError(f"{path}: not a map, or damaged ({'it does not begin as one' if size else 'it is empty'})")
    page, pages, version, application = _HEADER.unpack(header)
    if application != APPLICATION_ID or version < 1:
        raise InputError(f"{path}: not a map that bpda wrote")
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: map format {version}, and this release reads up to {FORMAT_VERSION}; upgrade bpda")
    if size < page * pages:
        raise InputError(f"{path}: the map is damaged (cut short: it has {size} of {page * pages} bytes)")


def _known(given: dict[str, Any], model: BaseModel) -> dict[str, Any]:
    """Without the settings that a later release has added."""
    return {
        name: _known(given[name], value) if isinstance(value, BaseModel) else given[name]
        for name, value in model
        if name in given
    }


def _properties(database: sqlite3.Connection) -> dict[str, Any]:
    return {name: json.loads(text) for name, text in zip(*read(database, tables.PROPERTIES).texts)}


def _vertical(notes: dict[str, Any]) -> tuple[float, ...]:
    """An earlier release noted only the axis, roughly and without its sign. Body frames have z up, optical y down."""
    if "vertical" in notes:
        return tuple(np.array(notes["vertical"], float).reshape(3).tolist())
    axis = np.array(notes.get("up", (0, 0, 1)), float).reshape(3)
    axis *= np.copysign(1, axis[2] - axis[1])
    return (0.0, 0.0, 1.0) if axis[2] > 0.95 else tuple(axis.tolist())


def _objects(database: sqlite3.Connection, notes: dict[str, Any]) -> ObjectMap:
    classes, rows = tuple(read(database, tables.CLASSES).texts[0]), read(database, tables.OBJECTS)
    values, orientations = rows.numbers, np.zeros((0, 5))
    if database.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [tables.ORIENTATIONS.name]).fetchone():
        orientations = read(database, tables.ORIENTATIONS).numbers
        if not np.array_equal(orientations[:, 0], values[:, 0]):
            raise ValueError("orientations are missing")
    believed, beliefs = _beliefs([*map(json.loads, rows.texts[0])], len(classes))
    if max(values[:, 1].max(initial=-1), believed.max(initial=-1)) >= len(classes):
        raise ValueError("classes are missing")
    return ObjectMap(
        ids=values[:, 0].astype(int),
        classes=classes,
        beliefs=beliefs,
        believed=believed,
        labels=values[:, 1].astype(int),
        positions=values[:, 3:6],
        covariances=_symmetric(values[:, 15:]),
        confidences=values[:, 6],
        counts=values[:, 7],
        sizes=values[:, 12:15],
        vantages=values[:, 9:12],
        last_seen=values[:, 8],
        absent=values[:, 2] > 0,
        survivors=_pairs(database, tables.SURVIVORS),
        orientations=orientations[:, 1:],
        up=_vertical(notes),
    ).present()


def _beliefs(listed: list[Any], classes: int) -> tuple[Array, Array]:
    """From a list with a share for each class, or from the shares of some by their ids."""
    if not (listed and isinstance(listed[0], dict)):
        beliefs = np.array(listed, float).reshape(len(listed), classes)
        return every_label(beliefs), beliefs
    votes = np.array([(row, int(k), share) for row, belief in enumerate(listed) for k, share in dict(belief).items()])
    return gathered(votes[:, 0].astype(int), votes[:, 1].astype(int), votes[:, 2], len(listed))


def _with_observations(stored: StoredMap, database: sqlite3.Connection) -> StoredMap:
    path, seen = read(database, tables.KEYFRAMES).numbers, read(database, tables.DETECTIONS)
    values, keyframes = seen.numbers, seen.numbers[:, 1].astype(int)
    if (path[:, 0] != np.arange(len(path))).any() or keyframes.max(initial=-1) >= len(path):
        raise ValueError("keyframes are missing")
    rows = np.column_stack([values[:, 3:10], _symmetric(values[:, 10:]).reshape(-1, 9)])
    detections = iter(unpack(rows, map(lru_cache(4096)(json.loads), seen.texts[0])))
    poses, odometry = (from_tum(path[:, at : at + 7]) if len(path) else stored.poses for at in (3, 10))
    counts = np.bincount(keyframes, minlength=len(path)).tolist()
    frames = [Frame(t, pose, [*islice(detections, n)]) for t, pose, n in zip(path[:, 2].tolist(), odometry, counts)]

    tracks, owners, survivors = values[:, 2].astype(int), _pairs(database, tables.TRACKS), stored.objects.survivors
    found = np.array([survivors.get(owners[track], owners[track]) for track in tracks.tolist()], int)
    associations = np.where(np.isin(found, stored.objects.including_gone().ids), found, NO_OBJECT)
    merges = []
    for (index, keyframe), group in groupby(read(database, tables.MERGES).numbers.tolist(), lambda row: row[1:3]):
        members = list(group)
        pairs, (closure, retracted, shift) = tuple((int(row[3]), int(row[4])) for row in members), members[0][5:]
        merges.append((Merge(int(index), int(keyframe), pairs, bool(closure), shift), bool(retracted)))
    segments = path[:, 1].astype(int)
    return replace(
        stored, frames=frames, poses=poses, associations=associations, segments=segments, tracks=tracks, merges=merges
    )


def _pairs(database: sqlite3.Connection, table: tables.Table) -> dict[int, int]:
    return dict(read(database, table).numbers.astype(int).tolist())


def _symmetric(upper: Array) -> Array:
    matrices = np.zeros((len(upper), 3, 3))
    matrices[:, UPPER[0], UPPER[1]] = matrices[:, UPPER[1], UPPER[0]] = upper
    return matrices
