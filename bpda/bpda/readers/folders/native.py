"""Our own layout: odometry.tum, camera.yaml, and lists or folders of images, or only their boxes."""

from pathlib import Path

import numpy as np

from bpda.readers.boxes import read_boxes
from bpda.readers.choices import Choices
from bpda.readers.folders.layout import Layout, images_in, require
from bpda.readers.image_list import ImageList, read_list
from bpda.readers.sequence import odometry_in, read_odometry
from bpda.readers.trajectory import KITTI_PERIOD
from bpda_core.errors import InputError
from bpda_perception.camera import read_camera


def layout(folder: Path, choices: Choices) -> Layout:
    def images(name: str) -> ImageList | None:
        listed = folder / f"{name}.txt"
        return read_list(listed, choices) if listed.exists() else images_in(folder / name, period=KITTI_PERIOD)

    if not (choices.odometry or odometry_in(folder)):
        needs = {"odometry.tum, the camera's poses, or --odometry FILE": False}
        require(folder, "an image folder", needs | {"camera.yaml, its calibration": (folder / "camera.yaml").exists()})
    odometry, camera = read_odometry(folder, choices), read_camera(folder / "camera.yaml")
    rgb = images("rgb")
    # Beside a list of pictures, only a list says that there is depth.
    depth = images("depth") if (folder / "depth.txt").exists() or not (folder / "rgb.txt").exists() else None
    if depth:
        own = read_camera(path) if (path := folder / "camera_depth.yaml").exists() else None
        return Layout(odometry, camera, rgb or read_list(folder / "rgb.txt", choices), depth, other_camera=own)
    left, right = images("left"), images("right")
    if left or right:
        left, right = (
            found or read_list(folder / f"{name}.txt", choices) for found, name in ((left, "left"), (right, "right"))
        )
        return Layout(odometry, camera, left, rights=right, other_camera=read_camera(folder / "camera_right.yaml"))
    if rgb:
        return Layout(odometry, camera, rgb)
    if not (boxes := choices.boxes or folder / "boxes.csv").is_file():
        expected = "rgb.txt with or without depth.txt, left.txt and right.txt, or boxes.csv"
        raise InputError(f"{folder}: no lists of images; expected {expected}")
    stamps = np.unique(read_boxes(boxes, ImageList(boxes, odometry.times, []), choices, ())[0])
    return Layout(odometry, camera, ImageList(boxes, stamps if len(stamps) else odometry.times[:1], []))
