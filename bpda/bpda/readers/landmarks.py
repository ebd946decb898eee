"""The text files of iSAM, GTSAM and g2o: steps of odometry, and sightings of numbered landmarks.

The numbers are hidden from the estimator, and only score its result. Stated noise is not read, since its meaning
differs between the three and ours is learnt.
"""

import math
import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from bpda.readers.choices import NO_CHOICES, Choices
from bpda.readers.recording import Recording, join
from bpda.readers.row import Row, Sheet
from bpda.readers.table import HEADER_WITHIN, read_lines, split
from bpda.readers.trajectory import pose_values
from bpda_core.detection import MAX_COORDINATE, Detection
from bpda_core.errors import InputError
from bpda_core.geometry import Array, from_tum, inverse, pose_from, transform
from bpda_core.odometry import chain

PERIOD = 0.2  # seconds; the files have no times, and this is about that of Victoria Park's scanner
_PLANE, _EULER, _QUATERNION = "x y yaw", "x y z roll pitch yaw", "x y z qx qy qz qw"
FIELDS = {
    **dict.fromkeys(("ODOMETRY", "EDGE", "EDGE2", "EDGE_SE2"), f"from to {_PLANE}"),
    "EDGE3": f"from to {_EULER}",
    "EDGE_SE3:QUAT": f"from to {_QUATERNION}",
    **dict.fromkeys(("LANDMARK", "EDGE_SE2_XY"), "from landmark x y"),
    "BR": "from landmark bearing range",
    "EDGE_SE3_TRACKXYZ": "from landmark sensor x y z",
    "PARAMS_SE3OFFSET": f"sensor {_QUATERNION}",
    **dict.fromkeys(("VERTEX", "VERTEX2", "VERTEX_SE2"), f"pose {_PLANE}"),
    "VERTEX3": f"pose {_EULER}",
    "VERTEX_SE3:QUAT": f"pose {_QUATERNION}",
    **dict.fromkeys(("VERTEX_XY", "VERTEX_TRACKXYZ", "FIX"), ""),  # what an optimiser starts from
}
_TAG = re.compile(rf"^\W{{0,3}}({'|'.join(FIELDS)})\W+\d", re.IGNORECASE | re.MULTILINE)


def holds_landmarks(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(200 * HEADER_WITHIN).replace(b"\0", b"").replace(b"\r", b"\n")
    return bool(_TAG.search(start.decode("ascii", "ignore")))


def read_landmarks(path: Path, choices: Choices = NO_CHOICES, label: str = "landmark") -> Recording:
    rows, unknown = _rows(path, choices)
    edges = [row for row in rows if "to" in row.cells]
    sightings = [row for row in rows if "landmark" in row.cells]
    if not edges or not sightings:
        lacking = "sightings of landmarks, such as LANDMARK or BR" if edges else "odometry, such as ODOMETRY or EDGE2"
        raise InputError(f"{path}: no lines of {lacking}")
    ids, steps = _steps(path, edges)
    start = [row for row in rows if "pose" in row.cells and _id(row, "pose") == ids[0]][:1]
    poses = (_poses(start)[0] if start else np.eye(4)) @ chain(steps)
    times, places = (PERIOD * np.arange(len(ids))).round(3), {index: place for place, index in enumerate(ids)}
    sensors = {_id(row, "sensor"): _poses([row])[0] for row in rows if "sensor" in row.cells and "qw" in row.cells}
    seen_at, detections = [], []
    for row in sightings:
        if _id(row, "from") not in places:
            raise row.fault(f"no odometry leads to pose {row.cells['from']}")
        seen_at.append(times[places[_id(row, "from")]])
        detections.append(_detection(row, label, sensors))
    poses = poses if choices.mount is None else poses @ choices.mount
    recording = join(path.stem, times, poses, np.array(seen_at), detections, str(path))
    if closures := len(edges) - len(steps):
        recording.warnings.append(f"{closures} edges between poses are not odometry, and were left out")
    if unknown:
        kinds = ", ".join(f"{count} {tag[:30]}" for tag, count in unknown.most_common(5))
        recording.warnings.append(f"lines of unknown kinds were left out: {kinds}")
    return recording._replace(true_ids=[_id(row, "landmark") for row in sightings], mount=choices.mount)


def _rows(path: Path, choices: Choices) -> tuple[list[Row], Counter[str]]:
    sheet, rows, unknown = Sheet(path), [], Counter[str]()
    for number, line in enumerate(read_lines(path, choices.encoding), 1):
        tag, *cells = split(line) or ["FIX"]
        if tag.upper() not in FIELDS:
            unknown[ascii(tag)] += 1
            continue
        fields = FIELDS[tag.upper()].split()
        rows.append(Row(sheet, number, dict(zip(fields, cells, strict=False))))
        if len(cells) < len(fields):
            raise rows[-1].fault(f"{len(cells)} values, expected {tag} {' '.join(fields)}")
    return rows, unknown


def _steps(path: Path, edges: list[Row]) -> tuple[list[int], Array]:
    """The poses in order of their numbers, and the step from each to the next."""
    ends = [(_id(row, "from"), _id(row, "to")) for row in edges]
    motions, places = _poses(edges), {pair: place for place, pair in reversed(list(enumerate(ends)))}
    ids, steps = sorted({index for pair in ends for index in pair}), []
    for here, there in pairwise(ids):
        if (here, there) in places:
            steps.append(motions[places[here, there]])
        elif (there, here) in places:
            steps.append(inverse(motions[places[there, here]]))
        else:
            raise InputError(f"{path}: no odometry from pose {here} to the next, {there}; expected one unbroken run")
    return ids, np.reshape(steps, (-1, 4, 4))


def _poses(rows: list[Row]) -> Array:
    poses, has_angles = np.zeros((len(rows), 4, 4)), np.array(["yaw" in row.cells for row in rows])
    if not has_angles.all():
        poses[~has_angles] = from_tum(np.array([pose_values(row) for row in rows if "yaw" not in row.cells]))
    if has_angles.any():
        values = np.array([_values(row, _EULER) for row in rows if "yaw" in row.cells])
        poses[has_angles] = pose_from(values[:, :3], Rotation.from_euler("xyz", values[:, 3:]).as_matrix())
    return poses


def _detection(row: Row, label: str, sensors: dict[int, Array]) -> Detection:
    position = np.array(_values(row, "x y z"))
    if "bearing" in row.cells:
        bearing, distance = _values(row, "bearing range")
        position = distance * np.array([math.cos(bearing), math.sin(bearing), 0.0])
    elif "sensor" in row.cells:
        if _id(row, "sensor") not in sensors:
            raise row.fault(f"no PARAMS_SE3OFFSET {row.cells['sensor']}, expected EDGE_SE3_TRACKXYZ as g2o writes it")
        position = transform(sensors[_id(row, "sensor")], position)
    try:
        return Detection(position, label)
    except InputError as error:
        raise row.fault(error) from None


def _values(row: Row, names: str) -> list[float]:
    """Zero for those that a planar line lacks."""
    values = [row.number(name, "a number") if name in row.cells else 0.0 for name in names.split()]
    if max(map(abs, values)) > MAX_COORDINATE:
        raise row.fault(f"a value is over {MAX_COORDINATE:.0e}, expected metres and radians")
    return values


def _id(row: Row, column: str) -> int:
    cell = row.cells[column]
    if not (cell.isascii() and cell.isdigit() and len(cell) <= 20):
        raise row.fault(f'{column} is "{cell[:40]}", expected a whole number')
    return int(cell)
