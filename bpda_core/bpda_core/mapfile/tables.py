"""The tables of a map, and rows in and out of them. SQLite checks its structure but no values, so rows have sums."""

from __future__ import annotations

import sqlite3
import zlib
from typing import NamedTuple, Sequence

import numpy as np

from bpda_core.geometry import Array

APPLICATION_ID = int.from_bytes(b"BPDA", "big")
FORMAT_VERSION = 2  # a map stays of format 1 unless it has so many classes that its beliefs list only some
UPPER = np.triu_indices(3)  # xx xy xz yy yz zz
# Values in one statement. Each statement lets go of the interpreter, and waits to get it back from a busy mapper.
BATCH = 8_000 if sqlite3.sqlite_version_info >= (3, 32) else 999

_POSE = "x y z qx qy qz qw"
_SHAPE = "size_x size_y size_z cov_xx cov_xy cov_xz cov_yy cov_yz cov_zz"


class Table(NamedTuple):
    """Its columns are `id`, these in this order, and `crc`."""

    name: str
    integers: str = ""
    reals: str = ""
    texts: str = ""

    @property
    def columns(self) -> list[str]:
        return f"id {self.integers} {self.reals} {self.texts} crc".split()


PROPERTIES = Table("properties", texts="name json")
CLASSES = Table("classes", texts="name")
OBJECTS = Table("objects", "class gone", f"x y z confidence count last_seen from_x from_y from_z {_SHAPE}", "belief")
ORIENTATIONS = Table("orientations", reals="qx qy qz qw")  # of the objects; a map from before boxes lacks it
SURVIVORS = Table("survivors", "object")
KEYFRAMES = Table("keyframes", "segment", f"time {_POSE} odom_{_POSE.replace(' ', ' odom_')}")
DETECTIONS = Table("detections", "keyframe track", f"x y z score {_SHAPE}", "labels")
TRACKS = Table("tracks", "object")
MERGES = Table("merges", "merge keyframe kept merged closure retracted", "shift")
TABLES = (PROPERTIES, CLASSES, OBJECTS, ORIENTATIONS, SURVIVORS, KEYFRAMES, DETECTIONS, TRACKS, MERGES)


class Rows(NamedTuple):
    """Rows of a table, which take the place of any with their ids."""

    table: Table
    numbers: Array  # a row for each: the id, the integers and the reals
    texts: Sequence[Sequence[str]] = ()  # a list for each column
    removed: Sequence[int] = ()  # ids
    version: int = 1  # of the format that they need
    alone: bool = False  # whether all other rows go


def create(database: sqlite3.Connection) -> None:
    database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    database.execute("PRAGMA user_version = 1")
    for table in TABLES:
        kinds = {"INTEGER": table.integers, "REAL": table.reals, "TEXT": table.texts}
        columns = "".join(f"{name} {kind}, " for kind, names in kinds.items() for name in names.split())
        database.execute(f"CREATE TABLE {table.name} (id INTEGER PRIMARY KEY, {columns}crc INTEGER)")


def write(database: sqlite3.Connection, rows: Rows) -> None:
    name, width = rows.table.name, len(rows.table.columns)
    if rows.version > 1:
        database.execute(f"PRAGMA user_version = {rows.version}")
    if rows.alone:
        database.execute(f"DELETE FROM {name}")
    if len(rows.removed):
        database.execute(f"DELETE FROM {name} WHERE id IN ({', '.join(str(int(index)) for index in rows.removed)})")
    blanks, step = f"({','.join('?' * width)})", BATCH // width
    for start in range(0, len(rows.numbers), step):
        numbers, texts = rows.numbers[start : start + step], [column[start : start + step] for column in rows.texts]
        columns = [*numbers.T.tolist(), *texts, _sums(numbers, texts)]
        values = [value for row in zip(*columns) for value in row]
        database.execute(f"REPLACE INTO {name} VALUES {','.join([blanks] * len(numbers))}", values)


def read(database: sqlite3.Connection, table: Table) -> Rows:
    """All rows, by id. Raises ValueError if one is not as it was written."""
    width = len(table.columns) - len(table.texts.split()) - 1
    parts = [np.zeros((0, width))]
    texts: list[list[str]] = [[] for _ in table.texts.split()]
    cursor = database.execute(f"SELECT {', '.join(table.columns)} FROM {table.name} ORDER BY id")
    while found := cursor.fetchmany(10_000):
        *columns, sums = zip(*found)
        parts.append(np.array(columns[:width], float).T)
        for index, stored, computed in zip(columns[0], sums, _sums(parts[-1], columns[width:])):
            if stored != computed:
                raise ValueError(f"row {index} of {table.name} is not as it was written")
        for column, more in zip(texts, columns[width:]):
            column += more
    return Rows(table, np.concatenate(parts), texts)


def _sums(numbers: Array, texts: Sequence[Sequence[str]]) -> list[int]:
    """CRC-32 of each row's numbers as little-endian doubles, then its texts in UTF-8."""
    plain = np.where(np.isnan(numbers), np.nan, numbers + 0.0)  # SQLite keeps no sign on a zero or a NaN
    sums = [zlib.crc32(row.data) for row in np.ascontiguousarray(plain, "<f8")]
    for column in texts:
        sums = [zlib.crc32(str.encode(text), so_far) for text, so_far in zip(column, sums)]
    return sums
