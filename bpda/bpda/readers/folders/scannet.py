"""ScanNet, as its SensReader exports a scene: color/, depth/, pose/ and intrinsic/."""

from pathlib import Path

from bpda.readers.choices import Choices
from bpda.readers.folders.layout import Layout, images_in, matrix_camera, poses, require


def layout(folder: Path, choices: Choices) -> Layout:
    pictures, depths = images_in(folder / "color"), images_in(folder / "depth")
    colour, depth = (folder / "intrinsic" / f"intrinsic_{kind}.txt" for kind in ("color", "depth"))
    parts = {"color/": pictures, "depth/": depths, "pose/": choices.odometry or (folder / "pose").is_dir()}
    parts |= {f"intrinsic/{path.name}": path.exists() for path in (colour, depth)}
    require(folder, "a ScanNet scene that its SensReader has exported", dict(parts))
    assert pictures and depths
    cameras = matrix_camera(colour, pictures), matrix_camera(depth, depths)
    if cameras[0].size == cameras[1].size:  # colour is often shrunk to the depth's size
        return Layout(poses(folder / "pose", choices), cameras[1], pictures, depths)
    return Layout(poses(folder / "pose", choices), cameras[0], pictures, depths, other_camera=cameras[1])
