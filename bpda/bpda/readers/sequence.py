"""Odometry and detections as files: those of a sequence folder, or those that the user names."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bpda.readers.choices import NO_CHOICES, Choices
from bpda.readers.detections import read_detections
from bpda.readers.recording import Recording, join
from bpda.readers.trajectory import KITTI_PERIOD, Trajectory, read_trajectory
from bpda_core.detection import check_name
from bpda_core.errors import InputError

# The usual name of each file, and the other stems that it may have.
ODOMETRY, DETECTIONS = ("odometry.tum", "odometry", "odom", "poses"), ("detections.csv", "detections")
TRAJECTORY = (
    "traj.txt",
    "odometry",
    "traj",
    "trajectory",
    "cameratrajectory",
    "groundtruth",
)  # if it has none of those
SUFFIXES = (".tum", ".kitti", ".euroc", ".csv", ".tsv", ".txt")


def read_sequence(source: Path, choices: Choices = NO_CHOICES, names: Sequence[str] = ()) -> Recording:
    """`source` is a folder, or the odometry's file. `names` are for classes that are numbers."""
    odometry, folder = read_odometry(source, choices), source if source.is_dir() else source.parent
    files = [_labelled(word) for word in choices.detections] or [(find(folder, DETECTIONS), None)]
    if files[0][0] is None:
        raise InputError(f"{folder / DETECTIONS[0]}: no such file; give --detections FILE if they are elsewhere")
    parts = [read_detections(path, odometry, choices, names, label) for path, label in files if path]
    seen_at, found = np.concatenate([part.times for part in parts]), [one for part in parts for one in part.found]
    name = source.resolve().name if source.is_dir() else source.stem
    recording = join(name, odometry.times, odometry.poses, seen_at, found, parts[0].source)
    warnings = odometry.warnings + [line for part in parts for line in part.warnings] + recording.warnings
    return recording._replace(warnings=warnings, mount=choices.mount)


def odometry_in(folder: Path) -> Path | None:
    """A file of poses, or else a folder with one for each frame."""
    folders = (folder / name for name in ("pose", "poses") if (folder / name).is_dir())
    return find(folder, ODOMETRY) or find(folder, TRAJECTORY) or next(folders, None)


def read_odometry(source: Path, choices: Choices, period: float = KITTI_PERIOD) -> Trajectory:
    """The sensor's poses, from a folder or a file. Those without times are `period` seconds apart."""
    path = Path(choices.odometry) if choices.odometry else odometry_in(source) if source.is_dir() else source
    if path is None:
        raise InputError(f"{source / ODOMETRY[0]}: no such file; give --odometry FILE if the poses are elsewhere")
    found = read_trajectory(path, choices, period)
    if not found.timed and period == KITTI_PERIOD:
        found.warnings.append(f"{path.name} has no times, so its rows are taken to be {KITTI_PERIOD} s apart")
    return found if choices.mount is None else found._replace(poses=found.poses @ choices.mount)


def find(folder: Path, names: Sequence[str]) -> Path | None:
    """The file of the usual name, or else the only one of a like name, in any letter case."""
    if (folder / names[0]).exists():
        return folder / names[0]
    alike = [stem + suffix for stem in (names[0], *names[1:]) for suffix in ("", *SUFFIXES)]
    found = sorted(path for path in folder.iterdir() if path.name.lower() in alike and path.is_file())
    if len(found) > 1:
        raise InputError(f"{folder}: holds {' and '.join(path.name for path in found)}; choose with --{names[1]} FILE")
    return found[0] if found else None


def _labelled(word: str) -> tuple[Path | None, str | None]:
    """From FILE or CLASS=FILE."""
    label, _, file = word.partition("=")
    if not file or Path(word).exists():
        return Path(word), None
    check_name(label)
    return Path(file), label
