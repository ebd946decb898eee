"""Images in, query_objects out, through all three nodes."""

from importlib.util import find_spec

import numpy as np
import pytest

import filming
from bpda_core.geometry import pose_from
from picture_scenes import assert_is_the_study, walk
from robot import stamp_of
from tiny_models import tiny_model

needs_launch = pytest.mark.skipif(not find_spec("launch_ros"), reason="needs launch_ros, which is not on PyPI")


def map_the_study(robot, frame_at):
    robot.until(lambda: all(robot.state(name) == "active" for name in ("perception", "mapping", "backend")))
    camera = filming.Camera(robot)
    camera.connect(frame_at(filming.ORIGIN))
    # Detections that perception sends before it and mapping have found each other are lost.
    robot.logged("/detections has a publisher")
    robot.connect(topics=["odom"])
    for time, at in walk():
        robot.move(stamp_of(time), pose_from(at, np.eye(3)))
        camera.send(stamp_of(time), frame_at(at))
        robot.sent += 1
        robot.wait_for_answers()
    assert_is_the_study([(found.label, found.position) for found in robot.objects()])
    (chair,) = robot.query(classes=["chair"])
    assert chair.size.y == pytest.approx(0.8, abs=0.15)


@pytest.mark.parametrize(("frame_at", "composed"), [(filming.rgbd, False), (filming.stereo, True)])
def test_images_become_objects(robot, frame_at, composed, tmp_path):
    robot.bring_up(composed)
    model = {"perception.model": tiny_model(tmp_path / "m.onnx"), "perception.backend": "onnxruntime"}
    (robot.load if composed else robot.start)("perception", autostart=True, **model)
    map_the_study(robot, frame_at)
    assert robot.smoothed()["dropped"] == 0


@needs_launch
@pytest.mark.parametrize("composed", ["false", "true"])
def test_the_d455_launch_file(robot, composed, tmp_path):
    from test_launch import launch

    model = tiny_model(tmp_path / "m.onnx")
    launch(robot, "d455.launch.py", driver="false", camera=f"{robot.namespace}/rs", model=model, composed=composed)
    topics = ("rs/color/camera_info", "rs/color/image_raw", "rs/aligned_depth_to_color/image_raw")
    map_the_study(robot, lambda at: dict(zip(topics, filming.rgbd(at).values(), strict=True)))


@needs_launch
def test_the_isaac_launch_file(robot):
    from test_launch import launch

    launch(robot, "isaac.launch.py", visual_slam="none", network_width=640)
    topics = ("/left/camera_info_rect", "/right/camera_info_rect", "/left/image_rect", "/right/image_rect")

    def frame_at(at):
        images = dict(zip(topics, filming.stereo(at).values(), strict=True))
        return images | {"/detections_output": filming.isaac_boxes(at)}

    map_the_study(robot, frame_at)
