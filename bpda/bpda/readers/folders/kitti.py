"""KITTI odometry: a pair of image folders, calib.txt, times.txt, and poses.txt or ../../poses/NN.txt."""

from pathlib import Path

import numpy as np

from bpda.readers.choices import Choices
from bpda.readers.folders.layout import Layout, images_in, numbers_in, poses, require
from bpda.readers.image_list import ImageList
from bpda.readers.trajectory import KITTI_PERIOD
from bpda_core.errors import InputError
from bpda_core.geometry import pose_from
from bpda_perception.camera import camera
from bpda_perception.images import read_image

PAIRS = {"23": 2, "01": 0, "lr": 0}  # the ends of the folders' names, colour first; the line of the left projection


def layout(folder: Path, choices: Choices) -> Layout:
    pair = next(pair for pair in PAIRS if any(folder.glob(f"image_{pair[0]}/*.png")))
    left, right = (images_in(folder / f"image_{side}", period=KITTI_PERIOD) for side in pair)
    shipped, calibration = (
        folder.resolve().parent.parent / "poses" / f"{folder.resolve().name}.txt",
        folder / "calib.txt",
    )
    path = folder / "poses.txt" if (folder / "poses.txt").exists() else shipped
    needs = {f"its poses, in poses.txt, {shipped} or --odometry FILE": choices.odometry or path.exists()}
    require(
        folder,
        "a KITTI odometry sequence",
        {f"numbered images in image_{pair[0]}": left, "calib.txt": calibration.exists(), **needs},
    )
    assert left
    matrices = [values for _, values in numbers_in(calibration, (12,))][PAIRS[pair] :][:2]
    if len(matrices) < 2 or not matrices[0][0]:
        raise InputError(f"{calibration}: expected a line of 12 numbers for each camera, P0 first")
    if (folder / "times.txt").exists() and not (choices.times or choices.odometry):
        choices = choices._replace(times=folder / "times.txt")
    odometry, (height, width) = poses(path, choices, KITTI_PERIOD), read_image(left.files[0]).shape[:2]
    aside = pose_from([-matrices[0][3] / matrices[0][0], 0, 0], np.eye(3))  # the poses are camera 0's

    def timed(images: ImageList) -> ImageList:
        """Each image has the time of the pose in its row."""
        rows = np.round(images.times / KITTI_PERIOD).astype(int)
        known = rows[rows < len(odometry.times)]
        if not len(known):
            raise InputError(f"{images.source}: its first image is number {rows[0]}, and there are fewer poses")
        return images._replace(times=odometry.times[known], files=images.files[: len(known)])

    cameras = [camera(str(calibration), (width, height), [], [], matrix.tolist()) for matrix in matrices]
    odometry = odometry._replace(poses=odometry.poses @ aside)
    return Layout(odometry, cameras[0].rectified(), timed(left), rights=right and timed(right), other_camera=cameras[1])
