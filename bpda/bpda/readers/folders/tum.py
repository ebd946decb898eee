"""TUM RGB-D: rgb.txt, depth.txt and groundtruth.txt. It ships no calibration, so the name of the camera gives that."""

import re
from pathlib import Path

from bpda.readers.choices import Choices
from bpda.readers.folders.layout import Layout, pinhole, poses
from bpda.readers.image_list import read_list
from bpda.readers.table import read_lines
from bpda_perception.camera import read_camera

UNITS = 5000.0
# fx, fy, cx and cy, and the distortion, as the data set's authors give them.
CAMERAS = {
    "freiburg1": ((517.3, 516.5, 318.6, 255.3), (0.2624, -0.9531, -0.0054, 0.0026, 1.1633)),
    "freiburg2": ((520.9, 521.0, 325.1, 249.7), (0.2312, -0.7849, -0.0033, -0.0001, 0.9172)),
    "freiburg3": ((535.4, 539.2, 320.1, 247.6), ()),
    "default": ((525.0, 525.0, 319.5, 239.5), ()),
}


def layout(folder: Path, choices: Choices) -> Layout:
    pictures = read_list(folder / "rgb.txt", choices)
    depths = read_list(folder / "depth.txt", choices) if (folder / "depth.txt").exists() else None
    if (folder / "camera.yaml").exists():
        camera = read_camera(folder / "camera.yaml")
    else:
        found = re.search(
            r"fr(?:eiburg)?([123])", " ".join([*read_lines(folder / "rgb.txt")[:3], folder.resolve().name])
        )
        name = f"freiburg{found[1]}" if found else "default"
        camera = pinhole(f"TUM's {name} calibration", pictures, *CAMERAS[name])
    return Layout(poses(folder / "groundtruth.txt", choices), camera, pictures, depths, depth_scale=UNITS)
