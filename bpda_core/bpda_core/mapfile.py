"""The map file: SQLite, with the objects and all the observations behind them. docs/files.md describes the tables."""

from __future__ import annotations

import json
import sqlite3
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Iterable, Iterator, Sequence

import numpy as np

from bpda_core.detection import Frame, pack
from bpda_core.errors import InputError
from bpda_core.geometry import Array, to_tum
from bpda_core.messages import Merge
from bpda_core.objects import ObjectMap
from bpda_core.settings import Settings

APPLICATION_ID = int.from_bytes(b"BPDA", "big")
FORMAT_VERSION = 1
UPPER = np.triu_indices(3)  # xx xy xz yy yz zz

_POSE = "x, y, z, qx, qy, qz, qw"
_SHAPE = "size_x, size_y, size_z, cov_xx, cov_xy, cov_xz, cov_yy, cov_yz, cov_zz"
_SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE settings (json TEXT NOT NULL);
CREATE TABLE classes (id INTEGER PRIMARY KEY, name TEXT NOT NULL);
CREATE TABLE objects (id INTEGER PRIMARY KEY, class INTEGER, x, y, z, confidence, count, {_SHAPE}, belief TEXT);
CREATE TABLE keyframes (id INTEGER PRIMARY KEY, time, {_POSE}, odom_{_POSE.replace(", ", ", odom_")});
CREATE TABLE detections (
    id INTEGER PRIMARY KEY, keyframe INTEGER, object INTEGER, x, y, z, score, {_SHAPE}, labels TEXT
);
CREATE TABLE merges (merge INTEGER, keyframe INTEGER, kept INTEGER, merged INTEGER, closure INTEGER, retracted INTEGER);
"""


def save_map(
    path: Path,
    settings: Settings,
    objects: ObjectMap,
    frames: Sequence[Frame],
    poses: Array,
    associations: Sequence[int | None],
    merges: Iterable[tuple[Merge, bool]],
) -> None:
    """Write a new file. `poses` and `associations` follow `frames`; each merge comes with whether it was retracted."""
    columns = [objects.positions, objects.confidences, objects.counts, objects.sizes]
    values = np.column_stack([*columns, objects.covariances[:, UPPER[0], UPPER[1]]]).tolist()
    odometry = np.array([frame.odom_from_sensor for frame in frames])
    path_rows = np.column_stack([[frame.time for frame in frames], to_tum(poses), to_tum(odometry)]).tolist()
    rows, labels = pack([detection for frame in frames for detection in frame.detections])
    seen = np.column_stack([rows[:, :-9], rows[:, -9:].reshape(-1, 3, 3)[:, UPPER[0], UPPER[1]]]).tolist()
    keyframes = [index for index, frame in enumerate(frames) for _ in frame.detections]
    tables: dict[str, list[Sequence[object]]] = {
        "settings": [[settings.model_dump_json()]],
        "classes": list(enumerate(objects.classes)),
        "objects": [
            (index, int(belief.argmax()), *row, json.dumps(belief.tolist()))
            for index, belief, row in zip(objects.ids.tolist(), objects.beliefs, values)
        ],
        "keyframes": [(index, *row) for index, row in enumerate(path_rows)],
        "detections": [(d, keyframes[d], associations[d], *seen[d], json.dumps(labels[d])) for d in range(len(seen))],
        "merges": [(m.id, m.keyframe, *pair, m.closure, retracted) for m, retracted in merges for pair in m.pairs],
    }
    try:
        with closing(sqlite3.connect(path)) as database, database:
            database.executescript(_SCHEMA)
            for name, content in tables.items():
                if content:
                    database.executemany(f"INSERT INTO {name} VALUES ({', '.join('?' * len(content[0]))})", content)
    except sqlite3.OperationalError as error:  # such as a full disk
        raise OSError(f"{path.name}: {error}") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A place to write a map, which then takes the place of `path` whole. Only a map is ever replaced."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder, expected the name of a file")
    if path.exists():
        load_objects(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=path.parent) as folder:
        yield Path(folder) / path.name
        (Path(folder) / path.name).replace(path)


def load_objects(path: str | Path) -> ObjectMap:
    """The objects of a map file, or of the result folder that holds one. The file is never changed."""
    path = Path(path) / "map.db" if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            kind, version = (database.execute(f"PRAGMA {p}").fetchone()[0] for p in ("application_id", "user_version"))
            if kind == APPLICATION_ID and version <= FORMAT_VERSION:
                return _objects(database)
    except (sqlite3.Error, ValueError, TypeError) as error:
        raise InputError(f"{path}: not a map, or damaged ({error})") from None
    if kind != APPLICATION_ID:
        raise InputError(f"{path}: not a map that bpda wrote")
    raise InputError(f"{path}: map format {version}, and this release reads up to {FORMAT_VERSION}; upgrade bpda")


def _objects(database: sqlite3.Connection) -> ObjectMap:
    classes = tuple(name for (name,) in database.execute("SELECT name FROM classes ORDER BY id"))
    rows = database.execute(
        f"SELECT id, belief, x, y, z, confidence, count, {_SHAPE} FROM objects ORDER BY id"
    ).fetchall()
    values, covariances = np.array([row[2:] for row in rows], float).reshape(-1, 14), np.zeros((len(rows), 3, 3))
    covariances[:, UPPER[0], UPPER[1]] = covariances[:, UPPER[1], UPPER[0]] = values[:, 8:]
    return ObjectMap(
        ids=np.array([row[0] for row in rows], int),
        classes=classes,
        beliefs=np.array([json.loads(row[1]) for row in rows], float).reshape(len(rows), len(classes)),
        positions=values[:, :3],
        covariances=covariances,
        confidences=values[:, 3],
        counts=values[:, 4],
        sizes=values[:, 5:8],
    )
