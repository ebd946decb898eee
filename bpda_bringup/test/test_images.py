"""Images in, query_objects out, through all three nodes."""

from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pytest
from geometry_msgs.msg import Point, PointStamped
from scipy.spatial.transform import Rotation
from vision_msgs.msg import Detection3DArray
from visualization_msgs.msg import MarkerArray

import filming
import furniture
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
    turn = Rotation.from_quat([getattr(chair.orientation, axis) for axis in "xyzw"]).as_matrix()
    assert np.abs(turn[1]) @ [chair.size.x, chair.size.y, chair.size.z] == pytest.approx(0.8, abs=0.15)


@pytest.mark.parametrize(("frame_at", "composed"), [(filming.rgbd, False), (filming.stereo, True)])
def test_images_become_objects(robot, frame_at, composed, tmp_path):
    robot.bring_up(composed)
    model = {"perception.model": tiny_model(tmp_path / "m.onnx"), "perception.backend": "onnxruntime"}
    (robot.load if composed else robot.start)("perception", autostart=True, **model)
    map_the_study(robot, frame_at)
    assert robot.smoothed()["dropped"] == 0


@pytest.mark.slow
def test_another_detectors_boxes_from_a_single_camera_become_boxes_in_every_output(robot):
    robot.bring_up()
    robot.start("perception", autostart=True, boxes="topic")
    robot.until(lambda: robot.state("perception") == "active")
    robot.logged("/detections has a publisher")
    robot.connect(topics=["odom"])
    camera, calibration = filming.Camera(robot), {"camera_info": filming.info(size=furniture.SIZE)}
    camera.connect({"detections_2d": filming.to_boxes([])})
    camera.repeat(calibration, lambda: "objects are found by parallax" in robot.log)
    for index, pose in enumerate(furniture.circuit()):
        boxes = filming.to_boxes(furniture.boxes_in(furniture.render(pose)[1]))
        robot.move(stamp_of(100 + index / 5), pose)
        camera.send(stamp_of(100 + index / 5), {"detections_2d": boxes})
        robot.sent += 1
        robot.wait_for_answers()
    robot.smoothed()

    def shape(label, position, size, orientation):
        parts = zip((position, size, orientation), ("xyz", "xyz", "xyzw"), strict=True)
        position, size, orientation = (np.array([getattr(part, axis) for axis in axes]) for part, axes in parts)
        return SimpleNamespace(label=label, position=position, size=size, orientation=orientation)

    found = {o.id: shape(o.label, o.position, o.size, o.orientation) for o in robot.query()}
    objects, markers = robot.listen(Detection3DArray, "objects", True), robot.listen(MarkerArray, "markers", True)
    robot.until(lambda: objects and markers and len(objects[-1].detections) == len(found))
    cubes = [(m.id, m.pose, m.scale) for m in markers[-1].markers if m.ns == "boxes"]
    listed = [(int(d.id), d.bbox.center, d.bbox.size) for d in objects[-1].detections]
    assert furniture.overlaps(found.values(), furniture.ROOM).min() > 0.55
    for output in (cubes, listed):
        shapes = [shape(found[index].label, pose.position, size, pose.orientation) for index, pose, size in output]
        assert furniture.overlaps(shapes, furniture.ROOM).min() > 0.5
    end = PointStamped(point=Point(x=1.5, y=0.46, z=0.3))  # 0.27 m from the table's end, and nearer to a chair's centre
    (nearest,) = robot.query(near=end, limit=1, to_box=True)
    assert (nearest.label, nearest.distance) == ("table", pytest.approx(0.27, abs=0.15))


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
