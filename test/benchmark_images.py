"""The figures of perception: `speed`, `stereo` or `maps`. All need ../shared; the last two download DETR."""

import subprocess
import sys
import tempfile
from collections import Counter
from itertools import product
from pathlib import Path
from time import perf_counter

import cv2
import numpy as np

import real_images
from bpda import load_objects
from bpda_core.settings import Perception
from bpda_perception.boxes import Box
from bpda_perception.depth import DepthImage, same_view
from bpda_perception.detector.detector import Detector
from bpda_perception.detector.zoo import obtain
from bpda_perception.grid import grid_lines, pick
from bpda_perception.images import grey
from bpda_perception.locator import Locator
from bpda_perception.stereo import WIDEST, Rig, StereoPair
from tiny_models import tiny_model

SIZE, ROUNDS = (640, 480), 60
SIDES = (40, 50, 60, 80, 100, 120, 140, 180, 240, 320)  # of the ten boxes, which are 4:3


def speed():
    rig, images, truth = real_images.middlebury_pair()
    rig = Rig(rig.left._replace(size=SIZE), rig.right._replace(size=SIZE))
    left, right = (image[: SIZE[1], : SIZE[0]].copy() for image in images)
    depth = np.zeros(images[0].shape[:2], np.uint16)
    depth[truth[:, 1].astype(int), truth[:, 0].astype(int)] = 1000 * truth[:, 2]
    depth = depth[: SIZE[1], : SIZE[0]].copy()
    sides = np.outer(SIDES, (1, 0.75))
    starts = np.random.default_rng(0).uniform(size=(10, 2)) * (SIZE - sides)
    corners, rounds = np.hstack([starts, starts + sides]), {}
    detector, locator = _without_network(corners), Locator(Perception())
    assert len(detector(left)) == 10
    boxes, levels = [Box(tuple(row), {"chair": 0.9}) for row in corners.tolist()], round(WIDEST * SIZE[0])
    full = {
        mode: cv2.StereoSGBM.create(0, levels, 5, 200, 800, mode=mode) for mode in (0, cv2.STEREO_SGBM_MODE_SGBM_3WAY)
    }
    parts = {
        "stereo frame": lambda: locator.locate(detector(left), rig.left, StereoPair(rig, left, right)),
        "RGB-D frame": lambda: locator.locate(
            detector(left), rig.left, DepthImage(depth, 1000, same_view(rig.left, depth))
        ),
        "before and after the network": lambda: detector(left),
        "stereo to centroids": lambda: locator.locate(boxes, rig.left, StereoPair(rig, left, right)),
        "stereo matching": lambda: StereoPair(rig, left, right).sample(corners),
        "full-frame SGBM": lambda: full[0].compute(grey(left), grey(right)),
        "full-frame SGBM, 3-way": lambda: full[cv2.STEREO_SGBM_MODE_SGBM_3WAY].compute(grey(left), grey(right)),
    }
    assert sum(not found.skipped for found in parts["stereo frame"]()) == 10
    cv2.setNumThreads(1)
    for _ in range(ROUNDS):  # in turn, so that load slows all alike
        for name, part in parts.items():
            began = perf_counter()
            part()
            rounds.setdefault(name, []).append(1e3 * (perf_counter() - began))
    medians = {name: np.median(times) for name, times in rounds.items()}
    for name, value in medians.items():
        ratio = f"SGBM takes {medians['full-frame SGBM'] / value:4.1f} times as long"
        print(f"{name:30} median {value:6.1f} ms, least {min(rounds[name]):6.1f} ms; {ratio}")


def _without_network(corners):
    """A detector of YOLOv8's layout at 640x640 whose network costs nothing. Each box has ten candidates."""
    with tempfile.TemporaryDirectory() as folder:
        model = tiny_model(Path(folder) / "m.onnx", size=(640, 640), names=None, classes=80)
        detector = Detector(Perception(model=model, backend="onnxruntime"), lambda _: None)
    output = np.random.default_rng(0).uniform(0, 0.005, (1, 84, 8400)).astype(np.float32)
    centred = np.hstack([(corners[:, :2] + corners[:, 2:]) / 2 + (0, 80), corners[:, 2:] - corners[:, :2]])
    rows = np.arange(100)
    output[0, :4, rows], output[0, 60 + rows % 10, rows] = centred[rows % 10], np.linspace(0.9, 0.5, 100)
    detector.network.run = lambda: {"output0": output}
    return detector


class FullFrame(StereoPair):
    """OpenCV's SGBM on the whole pair, for comparison."""

    def sample(self, corners):
        matcher = cv2.StereoSGBM.create(0, 256, 5, 200, 800, 1, 31, 10)
        found = pick(matcher.compute(self._left, self._right), *grid_lines(corners)) / 16
        return self._rig.strength / np.where(found > 0, found + self._rig.offset, np.nan)


def stereo():
    detector = Detector(Perception(model=str(obtain("detr", print))), print)
    for pair in (real_images.lidar_pair, real_images.middlebury_pair):
        rig, images, truth = pair()
        boxes = {"DETR's boxes": detector(images[0]), "tiles": real_images.tiles(rig.left.size)}
        for kind, source in product(boxes, (StereoPair, FullFrame)):
            points, objects = real_images.stereo_errors(rig, source(rig, *images), truth, boxes[kind])
            errors = {"points": points, "boxes": objects[:, 0], "near": objects[objects[:, 1] < real_images.NEAR, 0]}
            figures = ", ".join(f"{np.median(found):.1%} of {len(found)} {name}" for name, found in errors.items())
            print(f"{pair.__name__}, {kind}, {source.__name__}: median error {figures}")


def maps():
    obtain("detr", print)
    for make in (real_images.street, real_images.kitchen):
        out = Path("results") / make.__name__
        with tempfile.TemporaryDirectory() as folder:
            options = [make(Path(folder) / make.__name__), "--out", out, "--model", "detr", "--overlays"]
            subprocess.run([sys.executable, "-m", "bpda", "run", *options], check=True)
        print(dict(Counter(found.label for found in load_objects(out))))


if __name__ == "__main__":
    {"speed": speed, "stereo": stereo, "maps": maps}[sys.argv[1]]()
