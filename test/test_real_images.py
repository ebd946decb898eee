"""Real images, and the real DETR. The kitchen is thinned to every third image; benchmark_images.py maps them all."""

import subprocess
import sys
from collections import Counter

import numpy as np
import pytest

import real_images
from bpda import load_objects
from bpda_core.settings import Perception
from bpda_perception.alignment import find_registration
from bpda_perception.detector.detector import Detector
from bpda_perception.detector.zoo import obtain
from bpda_perception.images import read_image
from bpda_perception.rectification import pair_fault
from bpda_perception.stereo import StereoPair
from real_images import RAW

pytestmark = pytest.mark.skipif(not (RAW / "stereo").is_dir(), reason=f"the real images are not at {RAW}")
PAIRS = [real_images.lidar_pair, real_images.middlebury_pair]


@pytest.fixture(scope="module")
def detr(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cache")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bpda_perception.detector.zoo.cache_folder", lambda: folder)
        return str(obtain("detr", print))


def mapped(folder, detr):
    options = [folder, "--out", folder / "out", "--model", detr, "--backend", "onnxruntime"]
    subprocess.run([sys.executable, "-m", "bpda", "run", *options], check=True)
    return list(load_objects(folder / "out"))


@pytest.mark.parametrize(("pair", "label"), [(PAIRS[0], "car"), (PAIRS[1], "motorcycle")])
def test_stereo_depth_inside_boxes_is_within_3_percent(pair, label, detr):
    rig, images, truth = pair()
    boxes = Detector(Perception(model=detr, backend="onnxruntime"), print)(images[0])
    assert boxes[0].label == label
    points, objects = real_images.stereo_errors(rig, StereoPair(rig, *images), truth, boxes)
    assert len(points) > 500 and len(objects) >= 0.6 * len(boxes)
    assert np.median(points) < 0.03
    assert np.median(objects[objects[:, 1] < real_images.NEAR, 0]) < 0.03


@pytest.mark.parametrize("pair", PAIRS)
def test_a_real_pair_passes_the_check_and_a_spoilt_one_does_not(pair):
    rig, (left, right), _ = pair()
    assert pair_fault(rig, left, right) == ""
    assert "not rectified" in pair_fault(rig, left, np.roll(right, 6, 0))
    assert pair_fault(rig, right, left)


def test_the_kitchens_depth_is_found_to_need_a_zoom_and_middleburys_is_not():
    files = [sorted((RAW / "rgbd_redkitchen").glob(kind))[::14] for kind in ("*.jpg", "*.png")]
    (scale, _), _ = find_registration([tuple(map(read_image, pair)) for pair in zip(*files, strict=True)], 1000)
    assert scale == pytest.approx(585 / 525, rel=0.02)  # the focal lengths of a Kinect's two cameras
    _, (left, _), truth = real_images.middlebury_pair()
    depth = np.zeros(left.shape[:2], np.float32)
    depth[truth[:, 1].astype(int), truth[:, 0].astype(int)] = truth[:, 2]
    assert find_registration([(left, depth)], 1000) is None


@pytest.mark.slow
def test_each_near_parked_car_is_mapped_once(detr, tmp_path):
    found = mapped(real_images.street(tmp_path), detr)
    near = sorted((o for o in found if abs(o.position[0]) < 6 and o.position[2] < 50), key=lambda o: o.position[2])
    assert [o.label for o in near] == ["car", "car"]
    assert [o.position[2] for o in near] == pytest.approx([15, 37.5], abs=1.5)


@pytest.mark.slow
def test_the_kitchens_table_chairs_and_cups_are_mapped_once(detr, tmp_path):
    found = mapped(real_images.kitchen(tmp_path, step=3), detr)
    counts = Counter(o.label for o in found)
    assert (counts["dining table"], counts["cup"]) == (1, 2)
    # The backs of the chairs behind the table and at its ends, model-labelled in the depth images' point cloud.
    backs = np.array([[-1.25, 0, 2.2], [-0.5, -0.3, 2.45], [0.55, -0.3, 2.45], [1.35, -0.05, 2.05]])
    apart = np.array([np.linalg.norm(backs - o.position, axis=1) for o in found if o.label == "chair"])
    assert apart.min(1).max() < 0.35
    assert sorted(apart.argmin(1)) in ([0, 1, 2], [0, 1, 2, 3])  # the last is in only three of these images
    assert next(o.size[:2] for o in found if o.label == "dining table") == pytest.approx([2.05, 0.95], abs=0.2)


@pytest.mark.slow
def test_a_real_desk_is_mapped_from_its_boxes_alone(tmp_path):
    options = [real_images.desk(tmp_path / "desk"), "--out", tmp_path / "out", "--classes", "coco"]
    subprocess.run([sys.executable, "-m", "bpda", "run", *options], check=True)
    objects = load_objects(tmp_path / "out")
    (monitor,), (keyboard,), _, _ = found = list(map(objects.query, ("tv", "keyboard", "teddy bear", "potted plant")))
    assert list(map(len, found)) == [1, 1, 1, 1]
    assert keyboard.size == pytest.approx([0.45, 0.16, 0.02], abs=0.05)  # as any full-size keyboard
    assert np.linalg.norm(monitor.position - keyboard.position) < 0.5
