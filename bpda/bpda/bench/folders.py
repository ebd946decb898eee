"""A truth and an outcome, from their files."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from bpda.bench.truth import NO_OBJECT, Objects, Outcome, Path3D, Truth
from bpda.readers.table import named_rows
from bpda.readers.trajectory import read_trajectory
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.mapfile import UPPER, load_objects
from bpda_core.text import read_text

RADIUS = 1.0  # metres, where neither the user nor about.json gives one
COVARIANCE = ("cov_xx", "cov_xy", "cov_xz", "cov_yy", "cov_yz", "cov_zz")
PARTS = "trajectory.tum, objects.csv or associations.csv"


def read_truth(source: Path, radius: float | None = None, align_maps: bool = False) -> Truth:
    """From a sequence, a folder of truth, or one file of poses or of objects."""
    if source.is_file():
        try:
            named_rows(source, ("class", "x", "y", "z"))
        except InputError:
            return Truth(_path(source), None, None, RADIUS)
        return Truth(None, _objects(source), None, radius or RADIUS, align_maps)
    folder, about = source / "truth" if (source / "truth").is_dir() else source, _about(source)
    radius = radius or about.get("match_radius") or RADIUS
    if not isinstance(radius, int | float) or not 0 < radius < 1e6:
        raise InputError(f"{folder / 'about.json'}: match_radius is {radius!r}, expected metres")
    return Truth(*_parts(folder), radius, align_maps or bool(about.get("align_maps")))


def read_outcome(folder: Path) -> Outcome:
    path, objects, owners = _parts(folder)
    if path is None and objects is None and owners is None:
        found = "holds no" if folder.is_dir() else "is no folder with a"
        raise InputError(f"{folder}: {found} {PARTS}")
    if objects and (folder / "map.db").exists():
        stored = load_objects(folder / "map.db")
        objects = objects._replace(beliefs=stored.beliefs if len(stored) == len(objects.ids) else None)
    weights = seen_at = None
    if owners is not None and (folder / "weights.csv").exists():
        names, rows = ("weight", "time"), named_rows(folder / "weights.csv", ("detection", "time", "weight"))[1]
        table = [[row.number(name, "a number") if row.cells[name] else np.nan for name in names] for row in rows]
        if len(table) != len(owners):
            raise InputError(f"{folder / 'weights.csv'}: {len(table)} rows, but associations.csv has {len(owners)}")
        weights, seen_at = np.reshape(table, (-1, 2)).T
    return Outcome(path, _path(folder / "live.tum"), objects, owners, weights, seen_at)


def sequence_preset(sequence: Path) -> str | None:
    return _about(sequence).get("preset")


def _about(source: Path) -> dict[str, Any]:
    for path in (source / "truth" / "about.json", source / "about.json"):
        if path.is_file():
            try:
                return {**json.loads(read_text(path, 1_000_000))}
            except (ValueError, TypeError, RecursionError) as error:
                raise InputError(f"{path}: not a JSON object ({error})") from None
    return {}


def _parts(folder: Path) -> tuple[Path3D | None, Objects | None, Array | None]:
    return _path(folder / "trajectory.tum"), _objects(folder / "objects.csv"), _owners(folder / "associations.csv")


def _path(path: Path) -> Path3D | None:
    if not path.is_file():
        return None
    found = read_trajectory(path)
    order = np.argsort(found.times, kind="stable")
    return Path3D(found.times[order], found.poses[order])


def _objects(path: Path) -> Objects | None:
    if not path.is_file():
        return None
    columns, lines = named_rows(path, ("class", "x", "y", "z"), COVARIANCE)
    rows, covariances = list(lines), None
    if set(COVARIANCE) <= set(columns):
        upper = np.reshape([[row.number(name, "m²") for name in COVARIANCE] for row in rows], (-1, 6))
        covariances = np.zeros((len(rows), 3, 3))
        covariances[:, UPPER[0], UPPER[1]] = covariances[:, UPPER[1], UPPER[0]] = upper
    positions = np.reshape([[row.metres(axis) for axis in "xyz"] for row in rows], (-1, 3))
    labels = np.array([row.name("class") for row in rows], str)
    return Objects(np.arange(len(rows)), positions, labels, covariances)


def _owners(path: Path) -> Array | None:
    """Objects may have any names. They are numbered here."""
    if not path.is_file():
        return None
    rows, numbers = list(named_rows(path, ("detection", "object"))[1]), {"": NO_OBJECT, "-1": NO_OBJECT}
    owners, unseen = np.full(len(rows), NO_OBJECT), set(range(len(rows)))
    for row in rows:
        if (index := row.number("detection", "its number")) not in unseen:
            raise row.fault(f"detection is {index:g}, expected each of 0 to {len(rows) - 1} once")
        unseen.remove(int(index))
        owners[int(index)] = numbers.setdefault(row.cells["object"], len(numbers))
    return owners
