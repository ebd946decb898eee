"""Replica, as rendered for iMAP and NICE-SLAM: results/, traj.txt, and cam_params.json in or above the folder."""

import json
from pathlib import Path

from bpda.readers.choices import Choices
from bpda.readers.folders.layout import Layout, images_in, pinhole, poses, require
from bpda_core.errors import InputError
from bpda_core.text import read_text

USUAL = {"fx": 600.0, "fy": 600.0, "cx": 599.5, "cy": 339.5, "scale": 6553.5}
MAX_BYTES = 100_000


def layout(folder: Path, choices: Choices) -> Layout:
    pictures, depths = images_in(folder / "results", "frame*"), images_in(folder / "results", "depth*")
    parts = {"results/frame*.jpg": pictures, "results/depth*.png": depths}
    require(folder, "a Replica scene", {**parts, "traj.txt": choices.odometry or (folder / "traj.txt").exists()})
    assert pictures
    values, source = USUAL, "Replica's usual calibration"
    if path := next(
        (p for above in (folder, folder.resolve().parent) if (p := above / "cam_params.json").exists()), None
    ):
        text = read_text(path, MAX_BYTES)
        try:
            values, source = {name: float(json.loads(text)["camera"][name]) for name in USUAL}, str(path)
        except (ValueError, LookupError, TypeError, RecursionError):
            values = {"scale": 0.0}
        if not 1e-3 <= values["scale"] <= 1e6:
            raise InputError(f"{path}: expected JSON whose `camera` has {', '.join(USUAL)}")
    camera = pinhole(source, pictures, [values[name] for name in ("fx", "fy", "cx", "cy")])
    return Layout(poses(folder / "traj.txt", choices), camera, pictures, depths, depth_scale=values["scale"])
