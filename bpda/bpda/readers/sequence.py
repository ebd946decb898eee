"""A sequence folder: odometry.tum and detections.csv."""

import math
from pathlib import Path

import numpy as np

from bpda.readers.recording import Recording, join
from bpda.readers.table import Row, named_rows, plain_rows
from bpda_core.detection import MAX_CLASSES, MAX_COORDINATE, UNIT_SLACK, Detection
from bpda_core.errors import InputError
from bpda_core.geometry import Array, from_tum

TUM = ("time", "x", "y", "z", "qx", "qy", "qz", "qw")
SIZES = ("size_x", "size_y", "size_z")
LATEST = 1e11  # seconds; a larger stamp is in milliseconds or finer


def read_sequence(folder: Path) -> Recording:
    table = read_odometry(folder / "odometry.tum")
    path = folder / "detections.csv"
    columns, rows = named_rows(path, ("time", "x", "y", "z", "class"))
    if 0 < len(absent := [name for name in SIZES if name not in columns]) < len(SIZES):
        raise InputError(f"{path} line 1: no column {', '.join(absent)}; sizes need all of {','.join(SIZES)}")
    times, detections, classes, first = [], [], set(), 0
    for row in rows:
        times.append(time_of(row))
        detections.append(_detection(row))
        classes.add(row.cells["class"])
        first = first or row.line
        if len(classes) > MAX_CLASSES:
            raise row.fault(f"more than {MAX_CLASSES} classes; is the class column right?")
    source = f"{path} from line {first}"
    recording = join(folder.resolve().name, table[:, 0], from_tum(table[:, 1:]), np.array(times), detections, source)
    if "score" not in columns:
        recording.warnings.append(f"{path.name} has no score column; every score is taken as 1")
    return recording


def read_odometry(path: Path) -> Array:
    table = []
    for row in plain_rows(path, TUM):
        values = [time_of(row), *(row.number(name, "a number") for name in TUM[1:])]
        if abs(math.hypot(*values[4:]) - 1) > UNIT_SLACK:
            raise row.fault(f"the quaternion has length {math.hypot(*values[4:]):.3g}, expected 1")
        if max(map(abs, values[1:4])) > MAX_COORDINATE:
            raise row.fault(f"the position is over {MAX_COORDINATE:.0e} m from the origin, expected metres")
        table.append(values)
    if not table:
        raise InputError(f"{path} line 1: no poses, expected rows of {' '.join(TUM)}")
    return np.array(table)


def time_of(row: Row) -> float:
    if abs(time := row.number("time", "seconds")) > LATEST:
        raise row.fault(f"time is {row.cells['time']}, expected seconds, not a finer unit")
    return time


def _detection(row: Row) -> Detection:
    position = [row.number(axis, "metres") for axis in "xyz"]
    score = row.number("score", "0 to 1") if "score" in row.cells else 1.0
    size = [row.number(name, "metres") for name in SIZES] if any(map(row.cells.get, SIZES)) else None
    try:
        return Detection(position, row.cells["class"], score, size)
    except InputError as error:
        raise row.fault(error) from None
