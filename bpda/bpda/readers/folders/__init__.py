"""Folders of images, as we lay them out and as data sets are shipped. Each kind is a module with a `layout`."""

from pathlib import Path
from typing import NamedTuple

from bpda.readers.sequence import ODOMETRY, find


class Kind(NamedTuple):
    module: str
    name: str
    marks: tuple[str, ...]  # patterns, any of which shows that a folder is of this kind


OURS = Kind("native", "an image folder", ("rgb.txt", "depth.txt", "left.txt", "right.txt"))
TUM = Kind("tum", "a TUM RGB-D sequence", ())
KINDS = (
    OURS,
    Kind("scannet", "a ScanNet scene", ("intrinsic/intrinsic_*.txt", "color/0.jpg", "scene*.sens")),
    Kind("replica", "a Replica scene", ("results/frame*.jpg", "results/depth*.png")),
    Kind("seven_scenes", "a 7-Scenes sequence", ("frame-*.color.*", "frame-*.depth.png")),
    Kind("kitti", "a KITTI odometry sequence", ("image_[02l]/*.png",)),
    OURS._replace(marks=("camera.yaml", "boxes.csv", "rgb/*", "depth/*", "left/*")),
)


def kind_of(folder: Path) -> Kind | None:
    kind = next((kind for kind in KINDS if any(any(folder.glob(mark)) for mark in kind.marks)), None)
    return TUM if kind is OURS and (folder / "groundtruth.txt").exists() and not find(folder, ODOMETRY) else kind
