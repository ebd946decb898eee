"""Paths and objects as text: TUM, CSV and JSON."""

import csv
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bpda_core.geometry import Array, to_tum
from bpda_core.mapfile import UPPER
from bpda_core.objects import MapObject, ObjectMap
from bpda_core.text import to_cell

AXES = ("x", "y", "z", "rx", "ry", "rz")
OBJECT_COLUMNS = (
    "id class x y z confidence count size_x size_y size_z cov_xx cov_xy cov_xz cov_yy cov_yz cov_zz qx qy qz qw"
)


def write_trajectory(path: Path, times: Sequence[float], poses: Array) -> None:
    with path.open("w") as file:
        for time, pose in zip(times, to_tum(poses).tolist() if len(poses) else [], strict=True):
            file.write(" ".join([repr(float(time)), *fixed(pose[:3], 6), *fixed(pose[3:], 9)]) + "\n")


def write_covariances(path: Path, times: Sequence[float], covariances: Array) -> None:
    """Of poses, each as its upper triangle."""
    rows, columns = np.triu_indices(len(AXES))
    header = ["time", *(f"{AXES[row]}_{AXES[column]}" for row, column in zip(rows, columns, strict=True))]
    table = np.column_stack([times, covariances[:, rows, columns]])
    np.savetxt(path, table, ["%.6f", *["%.6g"] * len(rows)], ",", header=",".join(header), comments="")


def write_objects(path: Path, objects: ObjectMap) -> None:
    rows = (
        [
            *(found.id, to_cell(found.label)),
            *fixed([*found.position, found.confidence, found.count], 4),
            *(["", "", ""] if found.size is None else fixed(found.size, 4)),
            *fixed(found.covariance[UPPER], 9),
            *fixed(found.orientation, 6),
        ]
        for found in objects
    )
    write_csv(path, OBJECT_COLUMNS.split(), rows)


def write_objects_json(path: Path, objects: ObjectMap) -> None:
    path.write_text(as_json(map(object_fields, objects)) + "\n")


def object_fields(found: MapObject) -> dict[str, Any]:
    x, y, z = found.position.tolist()
    rest = {name: value for name, value in vars(found).items() if name not in ("id", "label", "position")}
    return {"id": found.id, "class": found.label, "x": x, "y": y, "z": z} | rest


def as_json(rows: Iterable[dict[str, Any]]) -> str:
    """A list, with a line for each row."""
    lines = [json.dumps(row, default=lambda array: array.tolist()) for row in rows]
    return "[\n" + ",\n".join(lines) + "\n]" if lines else "[]"


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def fixed(values: Iterable[float], digits: int) -> list[str]:
    return [f"{round(value, digits) + 0.0:.{digits}f}" for value in values]  # adding zero turns −0 into 0
