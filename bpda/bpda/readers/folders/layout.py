"""What every kind of image folder comes down to, and what their readers share."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bpda.readers.choices import Choices
from bpda.readers.image_list import ImageList
from bpda.readers.row import Row, Sheet
from bpda.readers.sequence import read_odometry
from bpda.readers.table import read_lines
from bpda.readers.trajectory import Trajectory
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_perception.camera import Camera, camera
from bpda_perception.images import read_image

VIDEO = 1 / 30  # seconds between frames that are only numbered
SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".pgm", ".ppm", ".bmp")


class Layout(NamedTuple):
    odometry: Trajectory
    camera: Camera
    pictures: ImageList  # without files, if there are only boxes
    depths: ImageList | None = None
    rights: ImageList | None = None  # of a stereo pair
    other_camera: Camera | None = None  # of either
    depth_scale: float | None = None  # units to the metre, if this kind has its own
    of_depth: bool = False  # whether `camera` is really the depth camera


def require(folder: Path, name: str, parts: dict[str, object]) -> None:
    """Name all the parts that are absent, in one go."""
    if absent := [what for what, there in parts.items() if not there]:
        raise InputError(f"{folder}: looks like {name}, but lacks {'; and '.join(absent)}")


def images_in(folder: Path, pattern: str = "*", period: float = VIDEO) -> ImageList | None:
    """Images whose names hold their time in seconds or nanoseconds, or else their number."""
    found = {}
    for file in sorted(folder.glob(pattern)):
        if file.suffix.lower() in SUFFIXES and (digits := re.search(r"\d{1,20}(\.\d+)?", file.stem)):
            text = digits[0]
            found[float(text) if digits[1] else int(text) / 1e9 if len(text) > 17 else round(int(text) * period, 6)] = (
                file
            )
    return ImageList(folder, np.array(sorted(found)), [found[time] for time in sorted(found)]) if found else None


def poses(path: Path, choices: Choices, period: float = VIDEO) -> Trajectory:
    """Those that the data set ships with, unless the user names others."""
    return read_odometry(path, choices._replace(odometry=choices.odometry or str(path)), period)


def numbers_in(path: Path, counts: Sequence[int]) -> list[tuple[str, Array]]:
    """The lines of a calibration file that have one of these counts of numbers, each with its name if it has one."""
    found = []
    for number, line in enumerate(read_lines(path), 1):
        name, _, text = line.rpartition(":")
        if len(cells := text.replace(",", " ").split()) in counts:
            rows = (Row(Sheet(path), number, {"a value": cell}) for cell in cells)
            found.append((name.strip(), np.array([row.number("a value", "a number") for row in rows])))
    return found


def pinhole(source: str, images: ImageList, values: Sequence[float], distortion: Sequence[float] = ()) -> Camera:
    """From fx, fy, cx and cy, for the size of these images."""
    (fx, fy, cx, cy), (height, width) = values, read_image(images.files[0]).shape[:2]
    return camera(source, (width, height), [fx, 0, cx, 0, fy, cy, 0, 0, 1], list(distortion), [])


def matrix_camera(path: Path, images: ImageList) -> Camera:
    """From a file with a 3x3 or 4x4 matrix."""
    rows = [values for _, values in numbers_in(path, (3, 4))]
    if len(rows) < 3:
        raise InputError(f"{path}: expected the rows of a camera's matrix")
    return pinhole(str(path), images, (rows[0][0], rows[1][1], rows[0][2], rows[1][2]))
