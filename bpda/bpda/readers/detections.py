"""A file of 3D detections: a table with a header, or the TUM rows of one object."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bpda.readers.choices import Choices
from bpda.readers.labels import Labels
from bpda.readers.row import Row, Sheet
from bpda.readers.stamps import Stamps
from bpda.readers.table import NoHeader, bare_table, read_lines, rows_in_order, rows_under_header
from bpda.readers.trajectory import TUM, Trajectory
from bpda_core.detection import MAX_DETECTIONS, MAX_RANGE, UNIT_SLACK, Detection
from bpda_core.errors import InputError
from bpda_core.geometry import Array

SIZES = ("size_x", "size_y", "size_z")
QUATERNION = ("qx", "qy", "qz", "qw")


class Detections(NamedTuple):
    times: Array
    found: list[Detection]
    source: str  # for messages
    warnings: list[str]


def read_detections(
    path: Path, odometry: Trajectory, choices: Choices, names: Sequence[str] = (), label: str | None = None
) -> Detections:
    """`names` are for classes that are numbers. `label` is the class of every row, which may then be TUM's."""
    columns, rows = _table(path, read_lines(path, choices.encoding), label)
    timed = "time" in columns and (odometry.timed or "frame" not in columns)
    if timed and not odometry.timed:
        raise InputError(
            f"{path}: has times, but the odometry has none; give --times FILE, or name the column `frame` if it counts "
            "the odometry's rows from 0"
        )
    stamps, labels, crowds = Stamps(path, choices.time_unit or odometry.unit), Labels(names), Counter[float]()
    frames, shapes, first = [], [], 0
    for row in rows:
        if (
            "qw" in columns and "size_x" not in columns and not any(map(row.metres, "xyz"))
        ):  # among poses, zeros stand for a miss
            continue
        if timed:
            when = float(stamps.add(row))
        else:
            frames.append(when := _frame(row, len(odometry.times)))
        shapes.append(_shape(row))
        labels.add(row, label)
        first, crowds[when] = first or row.line, crowds[when] + 1
        if crowds[when] > MAX_DETECTIONS:
            raise row.fault(f"over {MAX_DETECTIONS} detections at one time, which is the limit; are the times rounded?")
    times = stamps.beside(odometry.times) if timed else odometry.times[np.array(frames, int)]
    parts = zip(shapes, *labels.settled(), strict=True)
    found = [Detection(position, name, score, size, None, turn) for (position, size, turn), name, score in parts]
    warnings = stamps.warnings + labels.warnings
    if "score" not in columns and not label:
        warnings.append(f"{path.name} has no score column; every score is taken as 1")
    return Detections(times, found, f"{path} from line {first}", warnings)


def _table(path: Path, lines: list[str], label: str | None) -> tuple[Sequence[str], Iterator[Row]]:
    required = ("x", "y", "z") if label else ("x", "y", "z", "class")
    try:
        columns, rows = rows_under_header(path, lines, required, ("time", "frame", "score", *SIZES, *QUATERNION))
    except NoHeader:
        if len(next(bare_table(lines, len(TUM))[1], (0, ""))[1]) != len(TUM):
            raise InputError(f"{path} line 1: no header, expected time,{','.join(required)},score") from None
        if not label:
            raise InputError(f"{path}: TUM rows have no class; give it as --detections CLASS={path}") from None
        columns, rows = list(TUM), rows_in_order(Sheet(path), bare_table(lines, len(TUM))[1], TUM)
    if "time" not in columns and "frame" not in columns:
        raise InputError(f"{path} line 1: no column time; expected a header time,{','.join(required)}")
    if 0 < len(absent := [name for name in SIZES if name not in columns]) < len(SIZES):
        raise InputError(f"{path} line 1: no column {', '.join(absent)}; sizes need all of {','.join(SIZES)}")
    if "size_x" in columns and 0 < len(absent := [name for name in QUATERNION if name not in columns]) < 4:
        raise InputError(
            f"{path} line 1: no column {', '.join(absent)}; orientations need all of {','.join(QUATERNION)}"
        )
    return columns, rows


def _frame(row: Row, count: int) -> float:
    frame = row.number("frame", "a row of the odometry")
    if frame % 1 or not 0 <= frame < count:
        raise row.fault(f"frame is {frame:g}, expected a row of the odometry, 0 to {count - 1}")
    return frame


def _shape(row: Row) -> tuple[list[float], list[float] | None, list[float] | None]:
    position = [row.metres(axis) for axis in "xyz"]
    size = [row.metres(name) for name in SIZES] if any(map(row.cells.get, SIZES)) else None
    if math.hypot(*position) > MAX_RANGE:
        raise row.fault(f"position is over {MAX_RANGE:.0f} m from the sensor, expected metres in the sensor frame")
    if size and not 0 <= min(size) <= max(size) <= MAX_RANGE:
        raise row.fault(f"size is {size}, expected metres from 0 to {MAX_RANGE:.0f}")
    turn = (
        [row.number(name, "a quaternion") for name in QUATERNION]
        if size and any(map(row.cells.get, QUATERNION))
        else []
    )
    if any(turn) and abs(math.hypot(*turn) - 1) > UNIT_SLACK:
        raise row.fault(f"the quaternion has length {math.hypot(*turn):.3g}, expected 1")
    return position, size, turn if any(turn) else None
