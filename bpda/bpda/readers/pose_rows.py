"""Poses as other tools export them, brought to rows that `trajectory` reads: a time and a quaternion, or a matrix."""

import math
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from scipy.spatial.transform import Rotation

from bpda.readers.row import NUMBER, Row, Sheet
from bpda.readers.table import SEPARATORS, header_cells, read_lines, split
from bpda_core.errors import InputError

Rows = Iterator[tuple[int, list[str]]]  # each with the number of its line
_POSE = [rf"(position|translation)[./]{axis}$" for axis in "xyz"] + [rf"(orientation|rotation)[./]{a}$" for a in "xyzw"]
_ANGLES = {"roll": 0, "pitch": 1, "yaw": 2, "theta": 2, "heading": 2}
_LAST_ROW = [0.0, 0.0, 0.0, 1.0]


def regrouped(path: Path, above: list[tuple[int, str]], first: tuple[int, list[str]], rest: Rows) -> Rows | None:
    """None for rows that are none of these."""
    rows, cells = chain([first], rest), first[1]
    for _, line in reversed(above):
        headers = (header_cells(line.lower().lstrip("#% "), separator) for separator in SEPARATORS)
        header = [name.strip(' "') for name in max(headers, key=len)]
        if all(any(re.search(part, name) for name in header) for part in _POSE):
            return _by_fields(path, header, rows)
        names = [re.split(r"[\s\[(_]", name)[0] for name in header]
        if {"x", "y"} <= set(names) and _ANGLES.keys() & set(names) and not any(name.startswith("q") for name in names):
            return _by_angles(path, names, any("deg" in name or "°" in name for name in header), rows)
    if len(cells) >= 10 and cells[0].isdecimal() and cells[1].isdecimal() and not NUMBER.fullmatch(cells[2]):
        return _echoed(rows)
    if len(cells) in (3, 4):
        return _blocks(path, rows)
    if len(cells) in (16, 17) and _LAST_ROW in (_values(cells[-4:]), _values(cells[-13::4])):
        return ((line, _matrix(path, line, row)) for line, row in rows)
    return None


def by_frame(folder: Path) -> tuple[list[str], Rows, int]:
    """From a file with a matrix for each frame: each one's number or time, their rows, and how many are lost."""
    files = list(folder.glob("*pose.txt")) or list(folder.glob("*.txt"))
    named = [(digits[0], file) for file in files if (digits := re.search(r"\d{1,20}(\.\d+)?", file.name))]
    found, lost = [], 0
    for name, file in sorted(named, key=lambda item: float(item[0])):
        cells = [cell for line in read_lines(file) for cell in split(line)]
        if any(re.search("inf|nan", cell.lower()) for cell in cells):  # as ScanNet marks a frame that was not tracked
            lost += 1
        elif len(cells) not in (12, 16):
            raise InputError(f"{file}: {len(cells)} values, expected a 4x4 matrix")
        else:
            found.append((name, _matrix(file, 1, cells) if len(cells) == 16 else cells))
    if not found:
        raise InputError(f"{folder}: no poses, expected a numbered .txt file with a 4x4 matrix for each frame")
    return [name for name, _ in found], enumerate((cells for _, cells in found), 1), lost


def _values(cells: list[str]) -> list[float]:
    return [
        round(float(cell.replace(",", ".").replace("−", "-")), 4) if NUMBER.fullmatch(cell) else math.nan
        for cell in cells
    ]


def _matrix(path: Path, line: int, cells: list[str]) -> list[str]:
    """The time, if there is one, and the first three rows of a 4x4 matrix that is given by rows or by columns."""
    time, matrix = cells[:-16], cells[-16:]
    if len(matrix) == 16 and _values(matrix[12:]) == _LAST_ROW:
        return time + matrix[:12]
    if len(matrix) == 16 and _values(matrix[3::4]) == _LAST_ROW:
        return time + [cell for row in range(3) for cell in matrix[row::4]]
    raise InputError(f"{path} line {line}: expected a 4x4 matrix whose last row is 0 0 0 1")


def _blocks(path: Path, rows: Rows) -> Rows:
    """Matrices one below the other. In Redwood's logs, a line of three counts comes before each."""
    rows = (row for row in rows if not (len(row[1]) == 3 and all(cell.lstrip("-").isdecimal() for cell in row[1])))
    for line, cells in rows:
        if len(cells) != 4 or len(block := [cells, *(more for _, more in islice(rows, 3))]) < 4:
            raise InputError(f"{path} line {line}: {len(cells)} values, expected a pose, or the four rows of a matrix")
        yield line, _matrix(path, line, [cell for row in block for cell in row])


def _echoed(rows: Rows) -> Rows:
    """`ros2 topic echo --csv`: seconds, nanoseconds, one or two frames, and the pose."""
    for line, cells in rows:
        start = 3 + (len(cells) > 3 and not NUMBER.fullmatch(cells[3]))
        yield line, [_stamp(*[*cells, ""][:2]), *cells[start : start + 7]]


def _stamp(seconds: str, nanoseconds: str) -> str:
    seconds, nanoseconds = (re.sub(r"\.0*$", "", cell) for cell in (seconds, nanoseconds))
    return f"{seconds}.{nanoseconds:0>9}"


def _by_fields(path: Path, header: list[str], rows: Rows) -> Rows:
    """Columns that are named for a message's fields, as by `rostopic echo -p`, PlotJuggler and bagpy."""

    def place(pattern: str) -> int | None:
        return next((k for k, name in enumerate(header) if re.search(pattern, name)), None)

    pose = [place(part) or 0 for part in _POSE]
    if len(found := [name for name in header if re.search(_POSE[0], name)]) > 1:
        raise InputError(f"{path}: has several poses, {' and '.join(found[:5])}; export one")
    seconds, rest, stamp = place(r"stamp[./]secs?$"), place(r"stamp[./]n(ano)?secs?$"), place(r"stamp$") or 0
    for line, cells in rows:
        cells = cells + [""] * len(header)
        if not any(cells[k] for k in pose):  # a row of another topic
            continue
        time = cells[stamp]
        if seconds is not None and rest is not None:
            time = _stamp(cells[seconds], cells[rest])
        elif header[stamp].startswith("field.") and time.isdecimal():  # in nanoseconds
            time = _stamp(time[:-9] or "0", time[-9:])
        yield line, [time, *(cells[k] for k in pose)]


def _by_angles(path: Path, names: list[str], degrees: bool, rows: Rows) -> Rows:
    """Roll, pitch and yaw as in a URDF, or the heading alone. The time is the first column."""
    sheet = Sheet(path)
    for line, cells in rows:
        row, angles = Row(sheet, line, dict(zip(names, cells, strict=False))), [0.0] * 3
        if len(cells) != len(names) or names[0] in ("x", "y"):
            raise row.fault(f"expected a time first, and a value for each of {' '.join(names)[:80]}")
        for name in _ANGLES.keys() & row.cells.keys():
            angles[_ANGLES[name]] = row.number(name, "an angle")
        if not degrees and max(map(abs, angles)) > 4 * math.pi:
            raise row.fault("an angle is beyond two turns, expected radians; if it is degrees, head it `yaw [deg]`")
        turn = Rotation.from_euler("xyz", angles, degrees).as_quat().tolist()
        yield line, [cells[0], *(row.cells.get(axis, "0") for axis in "xyz"), *map(repr, turn)]
