"""7-Scenes and 3DMatch: colour, depth and a pose for each frame. Only the depth camera is calibrated."""

from pathlib import Path

from bpda.readers.choices import Choices
from bpda.readers.folders.layout import Layout, images_in, matrix_camera, pinhole, poses, require

USUAL = (585.0, 585.0, 320.0, 240.0)  # fx, fy, cx and cy, as the data set's authors give them


def layout(folder: Path, choices: Choices) -> Layout:
    pictures, depths = images_in(folder, "frame-*.color.*"), images_in(folder, "frame-*.depth.*")
    parts = {"frame-*.color.png": pictures, "frame-*.depth.png": depths}
    posed = choices.odometry or any(folder.glob("frame-*.pose.txt"))
    require(folder, "a 7-Scenes sequence", {**parts, "frame-*.pose.txt": posed})
    assert pictures
    paths = [path for above in (folder, folder.resolve().parent) if (path := above / "camera-intrinsics.txt").exists()]
    camera = matrix_camera(paths[0], pictures) if paths else pinhole("7-Scenes' usual calibration", pictures, USUAL)
    return Layout(poses(folder, choices), camera, pictures, depths, of_depth=True)
