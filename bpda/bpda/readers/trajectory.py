"""Poses: TUM, KITTI, EuRoC, any table whose header names its columns, and what `pose_rows` brings to those."""

import math
import re
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bpda.readers.choices import NO_CHOICES, Choices
from bpda.readers.header import is_units, read_header, unit_of
from bpda.readers.mirrored import unmirrored
from bpda.readers.pose_rows import Rows, by_frame, regrouped
from bpda.readers.row import Row, Sheet
from bpda.readers.stamps import Stamps
from bpda.readers.table import (
    SEPARATORS,
    bare_table,
    check_unique,
    header_cells,
    plain_rows,
    read_lines,
    rows_in_order,
    split,
)
from bpda_core.detection import MAX_COORDINATE, UNIT_SLACK
from bpda_core.errors import InputError
from bpda_core.geometry import Array, from_tum, pose_from

TUM = ("time", "x", "y", "z", "qx", "qy", "qz", "qw")
KITTI = ("r11", "r12", "r13", "x", "r21", "r22", "r23", "y", "r31", "r32", "r33", "z")
EUROC = ("time", "x", "y", "z", "qw", "qx", "qy", "qz", *[""] * 9)  # then velocity and the IMU's biases
VINS = EUROC[:11]  # then velocity alone
LONGER = [(*TUM, *[""] * more) for more in (1, 6, 12)]  # with RTAB-Map's id, or with the covariances of OpenVINS
BY_WIDTH = {len(columns): columns for columns in (TUM, KITTI, ("time", *KITTI), EUROC, VINS, *LONGER)}
KITTI_PERIOD = 0.1  # seconds
FORMATS = f"TUM ({' '.join(TUM)}), a matrix (12 or 16 values) or EuRoC (17)"


class Trajectory(NamedTuple):
    """In the order of the file."""

    times: Array
    poses: Array
    warnings: list[str]
    timed: bool  # if not, the file has no times, and these are nominal
    unit: str = "s"  # of the file's stamps


def read_trajectory(path: Path, choices: Choices = NO_CHOICES, period: float = KITTI_PERIOD) -> Trajectory:
    """Poses without times are `period` seconds apart."""
    if path.is_dir():
        return _from_files(path, choices, period)
    lines = read_lines(path, choices.encoding)
    above, rest = bare_table(lines, len(TUM))
    if (first := next(rest, None)) and (others := regrouped(path, above, first, rest)):
        above, lines, rest, first = [], [""] * len(lines), others, next(others, None)
    if first is None:
        raise InputError(f"{path} line 1: no poses, expected rows of {FORMATS}")
    sheet = Sheet(path)
    columns = _named_columns(sheet, above, len(first[1])) or _usual_columns(path, first, lines[first[0] - 1])
    return _from_rows(sheet, chain([first], rest), columns, choices, period)


def _from_files(folder: Path, choices: Choices, period: float) -> Trajectory:
    """Their names give their times, or count the frames."""
    names, rows, lost = by_frame(folder)
    if "." in names[0] or len(names[0]) > 17:
        timed = ((line, [name, *cells]) for name, (line, cells) in zip(names, rows, strict=True))
        found = _from_rows(Sheet(folder), timed, ("time", *KITTI), choices, period)
    else:
        found, numbers = _from_rows(Sheet(folder), rows, KITTI, choices, period), np.array(names, float)
        if not found.timed:  # a column `frame` counts rows, so it needs every number to be there
            found = found._replace(times=(period * numbers).round(6), timed=bool(numbers[-1] >= len(numbers)))
    found.warnings.extend([f"{lost} poses in {folder.name} are not finite; left out"] * bool(lost))
    return found


def _from_rows(sheet: Sheet, rows: Rows, columns: Sequence[str], choices: Choices, period: float) -> Trajectory:
    path = sheet.path
    stamps, values, numbers = Stamps(path, choices.time_unit), [], []
    for row in rows_in_order(sheet, rows, columns):
        if "time" in columns:
            stamps.add(row)
        values.append(pose_values(row) if "qw" in columns else _matrix_values(row))
        numbers.append(row.line)
    poses = from_tum(np.array(values)) if "qw" in columns else _from_matrices(path, np.array(values), numbers)
    if "time" not in columns:
        if (source := _times_file(path, choices)) is None:
            return Trajectory((period * np.arange(len(poses))).round(6), poses, [], False)
        stamps = Stamps(source, choices.time_unit)
        if (count := len([stamps.add(row) for row in plain_rows(source, ["time"], choices.encoding)])) != len(poses):
            raise InputError(f"{source}: {count} times, but {path.name} has {len(poses)} poses")
    elif choices.times:
        raise InputError(f"{path}: has times of its own, so --times does not apply")
    times = stamps.alone()
    _check_clock(path, times, poses[:, :3, 3], numbers)
    order = times.argsort(kind="stable")
    poses[order], mended = unmirrored(poses[order])
    if mended:
        stamps.warnings.append(f"{path.name}: qw had lost its sign in {mended} poses beyond a half turn; mended")
    return Trajectory(times, poses, stamps.warnings, True, stamps.unit)


def pose_values(row: Row) -> list[float]:
    """`x y z qx qy qz qw`."""
    turn = [row.number(name, "a number") for name in TUM[4:]]
    if abs(math.hypot(*turn) - 1) > UNIT_SLACK:
        raise row.fault(f"the quaternion has length {math.hypot(*turn):.3g}, expected 1")
    return _position(row) + turn


def _position(row: Row) -> list[float]:
    position = [row.metres(axis) for axis in "xyz"]
    if max(map(abs, position)) > MAX_COORDINATE:
        raise row.fault(f"the position is over {MAX_COORDINATE:.0e} m from the origin, expected metres")
    return position


def _matrix_values(row: Row) -> list[float]:
    return _position(row) + [row.number(name, "a number") for name in KITTI if name.startswith("r")]


def _from_matrices(path: Path, values: Array, lines: list[int]) -> Array:
    rotations = values[:, 3:].reshape(-1, 3, 3).clip(-2, 2)
    errors = np.abs(rotations.transpose(0, 2, 1) @ rotations - np.eye(3)).max((1, 2))
    if (wrong := (errors > UNIT_SLACK) | (np.linalg.det(rotations) < 0)).any():
        raise InputError(f"{path} line {lines[wrong.argmax()]}: no rotation, expected KITTI's 3x4 matrix row by row")
    u, _, vt = np.linalg.svd(rotations)
    return pose_from(values[:, :3], u @ vt)


def _named_columns(sheet: Sheet, above: list[tuple[int, str]], width: int) -> list[str] | None:
    """By a header, with or without a `#`. One that is not understood is not taken for a title."""
    units: list[str] = []
    for number, line in reversed(above):
        text = re.sub(r"^\s*[#%]+\s*(\w[\w ]{0,20}:)?", "", line)  # as in `# Format: t x y z ...`
        tries = [read_header(header_cells(text.rstrip(SEPARATORS), separator), TUM) for separator in SEPARATORS]
        header = max(tries, key=lambda names: len(set(TUM) & set(dict(names))))
        columns, cells = [name for name, _ in header], split(text)
        if set(TUM[1:]) <= set(columns):
            if "time" not in columns and len(columns) == len(TUM) == width and columns[0] not in TUM:
                columns[0], header[0] = "time", ("time", header[0][1])
            check_unique(sheet.path, number, columns, TUM)
            sheet.units.update(header)
            sheet.units.update({name: unit for name, unit in zip(columns, units, strict=False) if unit})
            return columns
        if is_units(cells):
            units = list(map(unit_of, cells))
        elif len(columns) == width and width not in (12, 13) and {"x", "y"} <= set(columns):
            missing = ", ".join(name for name in TUM if name not in columns)
            raise InputError(f"{sheet.path} line {number}: no column {missing}; expected a header {' '.join(TUM)}")
    return None


def _usual_columns(path: Path, first: tuple[int, list[str]], line: str) -> tuple[str, ...]:
    number, cells = first
    if len(cells) not in BY_WIDTH:
        raise InputError(f"{path} line {number}: {len(cells)} values, expected {FORMATS}")
    if len(cells) == len(TUM) and re.match(r"\s*\d{19},(?!\d+\s)", line):
        raise InputError(
            f"{path} line {number}: nanoseconds and commas are EuRoC's, with qw first, but 8 values are TUM's, with qw "
            "last; add a header such as time,x,y,z,qw,qx,qy,qz"
        )
    return BY_WIDTH[len(cells)]


def _times_file(path: Path, choices: Choices) -> Path | None:
    path = path.resolve()
    beside = (path.with_name(f"{path.stem}_times.txt"), path.with_name("times.txt"))
    return choices.times or next((file for file in beside if file.exists()), None)


def _check_clock(path: Path, times: Array, positions: Array, lines: list[int]) -> None:
    """Rows may come in any order, but sorting must not shuffle two stretches into each other."""
    if len(times) > 10 and 2 * len(np.unique(times)) < len(np.unique(np.column_stack([times, positions]), axis=0)):
        raise InputError(f"{path}: most poses share their time with others; were the times rounded when it was saved?")
    back = np.flatnonzero(np.diff(times) < 0)
    both = positions, positions[times.argsort(kind="stable")]
    as_given, by_time = np.linalg.norm(np.diff(both, axis=1), axis=2).sum(1)
    if len(back) and by_time > 3 * as_given:
        worst = back[np.diff(times)[back].argmin()] + 1
        raise InputError(
            f"{path} line {lines[worst]}: time starts again at {times[worst]:.3f} s, and the two stretches overlap; "
            "give each run its own file"
        )
