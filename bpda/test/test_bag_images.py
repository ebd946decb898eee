"""Bags of images, which go through perception."""

import json
from functools import cache

import cv2
import numpy as np
import pytest
from test_cli import bpda, table

import bags
import furniture
from bpda import load_objects
from bpda_core.classes import COCO_80
from bpda_core.geometry import inverse, pose_from
from bpda_perception.boxes import Box
from picture_scenes import (
    BASELINE,
    SMALL,
    STUDY,
    assert_is_the_study,
    millimetres,
    projection,
    render,
    true_boxes,
    walk,
)
from tiny_models import tiny_model

WALK = walk(8)
MOUNT = bags.BASE_FROM_CAMERA


@cache
def view(at):
    return render(STUDY, at, SMALL)


def moving():
    poses = [bags.odometry(time, pose_from(at, np.eye(3)) @ inverse(MOUNT)) for time, at in WALK]
    return [bags.tf(0, "base_link", "camera", MOUNT, "/tf_static"), *poses]


def colour(name="/cam/color"):
    pictures = [bags.image(time, f"{name}/image_raw", view(at)[0][..., ::-1], "rgb8") for time, at in WALK]
    return [bags.info(100, f"{name}/camera_info", SMALL, projection(SMALL)), *pictures]


def depth(delay=0.005):
    return [bags.image(time + delay, "/cam/depth/image", millimetres(view(at)[1]), "16UC1") for time, at in WALK]


def boxes():
    return [bags.boxes(time, true_boxes(STUDY, at, SMALL), COCO_80) for time, at in WALK]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "quick.yaml").write_text("noise: {learnt: true}\n")

    def run(sent, *options, kind="mcap"):
        path = bags.write(tmp_path / "bag", kind, sorted(moving() + sent, key=lambda one: one.at))
        return bpda("run", path, "--out", "out", "--config", "quick.yaml", *options)

    return run


def assert_mapped():
    assert_is_the_study([(found.label, found.position) for found in load_objects("out")])


def test_rgbd_images_go_through_the_model(run, tmp_path):
    drawn = [one._replace(topic="/annotated/compressed") for one in packed(colour()[1:], ".jpg", "jpeg")]
    for one in drawn:
        one.message.header.frame_id = "drawing"
    other = bags.info(100, "/cam/depth/camera_info", SMALL, projection(SMALL))
    model = tiny_model(tmp_path / "m.onnx")
    assert run([*colour(), *depth(), *drawn, other], "--model", model, "--overlays", kind="sqlite3") == 0
    assert_mapped()
    figures = json.loads((tmp_path / "out/summary.json").read_text())["perception"]
    assert (figures["images"], figures["boxes"], figures["skipped"]) == (8, 24, {"moving": 8})
    assert len(table(tmp_path / "out/overlays/boxes.csv")) == len(table(tmp_path / "out/associations.csv")) == 24


def packed(sent, suffix, form, head=b""):
    def pixels(message):
        values = message.data.view(np.uint16 if message.encoding == "16UC1" else np.uint8)
        return values.reshape(message.height, message.width, -1)[..., ::-1]

    topic = "/compressedDepth" if head else "/compressed"
    return [
        bags.compressed(one.at, one.topic + topic, head + cv2.imencode(suffix, pixels(one.message))[1].tobytes(), form)
        for one in sent
    ]


def test_noetics_late_boxes_with_compressed_images(run):
    images = packed(colour()[1:], ".png", "png") + packed(depth(), ".png", "16UC1; compressedDepth", bytes(12))
    assert run([colour()[0], *images, *boxes()], "--classes", "coco", kind="ros1") == 0
    assert_mapped()


def test_isaacs_boxes_in_network_pixels_with_no_frame_and_only_depth(run, capsys):
    def padded(box):
        return Box(tuple(np.array(box.corners) * 2 + (0, 80, 0, 80)), {str(COCO_80.index(box.label)): box.score})

    sent = [bags.boxes(time, map(padded, true_boxes(STUDY, at, SMALL)), frame="") for time, at in WALK]
    assert run([colour()[0], *depth(), *sent], "--classes", "coco") == 0
    assert "are they in the image's pixels?" in capsys.readouterr().err
    assert run([colour()[0], *depth(), *sent], "--classes", "coco", "--box-fit", "centre:640x640") == 0
    assert_mapped()


def test_a_stereo_pair_is_known_by_its_baseline(run):
    right = [bags.image(t, "/a/image", view((at[0] + 2 * BASELINE, *at[1:]))[0], "bgr8", "right") for t, at in WALK]
    assert (
        run([*colour(), *right, bags.info(100, "/a/camera_info", SMALL, projection(SMALL, 2 * BASELINE)), *boxes()])
        == 0
    )
    assert_mapped()


def test_a_flag_chooses_among_several_cameras(run, capsys):
    sent = [*colour(), *colour("/rear"), *depth(), *boxes()]
    assert run(sent) == 2
    assert "/cam/color/image_raw, /rear/image_raw; choose with --camera TOPIC" in capsys.readouterr().err
    assert run(sent, "--camera", "/cam/color/image_raw") == 0
    assert_mapped()


def test_a_damaged_image_and_one_without_depth_are_counted(run, capsys):
    pictures = colour()
    pictures[3].message.encoding = "h264"
    assert run([*pictures, *depth()[1:], *boxes()]) == 0
    said = capsys.readouterr().err
    assert "1 of the frames: /cam/color/image_raw: its encoding 'h264'" in said
    assert "1 of the messages on /boxes: /cam/depth/image has nothing within 0.02 s" in said
    assert_mapped()


@pytest.mark.parametrize("pictures", [True, False])
def test_a_bag_without_depth_is_a_single_camera(pictures, tmp_path):
    sent = [bags.tf(0, "base_link", "camera", MOUNT, "/tf_static")]
    sent.append(bags.info(100, "/cam/camera_info", furniture.SIZE, projection(furniture.SIZE)))
    for index, camera in enumerate(furniture.circuit()):
        time, owners = 100 + index / 5, furniture.render(camera)[1]
        seen = [Box(box, {label: 0.9}) for box, label in furniture.boxes_in(owners)]
        sent += [bags.odometry(time, camera @ inverse(MOUNT)), bags.boxes(time, seen)]
        sent += [bags.image(time, "/cam/image", (owners + 1).astype(np.uint8), "mono8")] * pictures
    assert bpda("run", bags.write(tmp_path / "bag", "mcap", sent), "--out", tmp_path / "out") == 0
    assert furniture.overlaps(load_objects(tmp_path / "out"), furniture.ROOM).min() > 0.6


FAULTS = {
    "images or 2D boxes with their sensor_msgs/CameraInfo": lambda: colour()[1:] + boxes(),
    "the sensor_msgs/CameraInfo of /cam/color/image_raw": lambda: colour()[1:] + depth(),
    "whose right CameraInfo has the baseline": lambda: colour() + colour("/right"),
    "run `bpda model`": lambda: colour() + depth(),
    "/cam/depth/image has nothing within 0.02 s": lambda: colour() + depth(0.05) + boxes(),
    "is the calibration of 640x480": lambda: [
        bags.info(100, "/camera_info", (640, 480), projection((640, 480))),
        *colour()[1:],
        *depth(),
        *boxes(),
    ],
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_camera_that_cannot_be_used_is_told_why(run, cause, capsys):
    assert run(FAULTS[cause]()) == 2
    assert cause in capsys.readouterr().err.splitlines()[-1]
