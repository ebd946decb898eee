"""The node, as a process of its own."""

import sys
import time
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

pytest.importorskip("rclpy")
from sensor_msgs.msg import CompressedImage, Image
from vision_msgs.msg import Detection3DArray

import filming
from bpda_core.classes import COCO_80
from bpda_core.errors import InputError
from bpda_core.incoming import from_detection, nanoseconds
from bpda_core.ros.conversions import to_header
from bpda_perception.messages import to_camera, to_depth, to_picture
from bpda_perception.ros.options import PerceptionOptions
from bpda_perception.ros.tracking import Tracking
from filming import Camera, compressed, raw
from picture_scenes import SMALL, assert_is_the_study, millimetres
from robot import Robot, until
from tiny_models import tiny_model

PICTURE, DEPTH = filming.view(filming.ORIGIN)


@pytest.fixture
def robot(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with Robot(tmp_path) as robot:
        yield robot


def start(robot, **parameters):
    robot.start("perception", autostart=True, **parameters)
    robot.until(lambda: robot.state("perception") == "active")
    return robot.listen(Detection3DArray, "detections")


def assert_sees_the_study(message):
    assert message.header.frame_id == "camera"
    assert_is_the_study([(found.label, found.position) for found in map(from_detection, message.detections)])
    assert all(found.bbox.size.y > 0.15 and found.results[0].pose.covariance[14] > 0 for found in message.detections)


def test_compressed_images_from_a_best_effort_camera_and_the_annotated_image(robot, tmp_path):
    found = start(robot, **{"perception.model": tiny_model(tmp_path / "m.onnx"), "perception.backend": "onnxruntime"})
    assert "on the CPU" in robot.log
    camera, jpeg = Camera(robot, reliable=False), compressed(PICTURE, "jpg", ".jpg")
    frame = {
        "camera_info": filming.info(),
        "image/compressed": jpeg,
        "depth/compressedDepth": filming.inverse_depth(DEPTH),
    }
    camera.repeat(frame, lambda: found)
    assert_sees_the_study(found[-1])

    drawn, small = robot.listen(Image, "annotated"), robot.listen(CompressedImage, "annotated/compressed")
    camera.repeat(frame, lambda: drawn and small)
    for message in (drawn[-1], small[-1]):
        assert 0.02 < (cv2.absdiff(to_picture(message, ""), PICTURE) > 50).mean() < 0.3
    assert robot.fresh_status("perception")["skipped: moving"] > 0

    for transition in ("deactivate", "cleanup", "configure", "activate"):
        assert robot.change("perception", transition)
    found.clear()
    camera.repeat(frame, lambda: found)


def test_a_slow_detector_gets_the_newest_frame_and_no_backlog(robot, tmp_path):
    # The detector cannot finish while the file `hold` is there. Each image that the node takes in leaves a file.
    hold, began = tmp_path / "hold", tmp_path / "began"
    script = f"""
import os, time
from bpda_perception.detector.detector import Detector
from bpda_perception.ros.node import main
from bpda_perception.streams import Streams
detect, add = Detector.__call__, Streams.add
def noting(self, stream, stamp, *rest):
    add(self, stream, stamp, *rest)
    open(os.path.join({str(tmp_path)!r}, "%d_%s" % (stamp, stream.replace("/", "_"))), "w").close()
def slowly(self, image):
    while os.path.exists({str(hold)!r}):
        open({str(began)!r}, "w").close()
        time.sleep(0.01)
    return detect(self, image)
Detector.__call__, Streams.add = slowly, noting
main()
"""
    model = tiny_model(tmp_path / "m.onnx")
    rules = [word for rule in (f"__ns:={robot.namespace}", *robot.remaps) for word in ("-r", rule)]
    options = ["--ros-args", *rules, "-p", "autostart:=true", "-p", f"perception.model:={model}"]
    robot.spawn("perception", [sys.executable, "-c", script, *options])
    found, camera, frame = robot.listen(Detection3DArray, "detections"), Camera(robot), filming.stereo()
    camera.repeat(frame, lambda: found)
    assert_sees_the_study(found[-1])
    first = time.time_ns()
    camera.send(first, frame)
    until(lambda: nanoseconds(found[-1].header.stamp) == first)

    found.clear()
    hold.touch()
    stamps = [first + index * 10**8 for index in range(1, 9)]
    for stamp in stamps:
        camera.send(stamp, frame)
        until(began.exists)
    until(lambda: len(list(tmp_path.glob(f"{stamps[-1]}_*"))) == 2, "the last pair of images")
    robot.fresh_status("perception")  # it still answers
    hold.unlink()
    until(lambda: found and nanoseconds(found[-1].header.stamp) == stamps[-1])
    assert [nanoseconds(message.header.stamp) for message in found] == [stamps[0], stamps[-1]]


def test_no_transition_and_no_signal_waits_for_an_engine_to_be_built(robot, tmp_path):
    # An engine cannot be finished while the file `hold` is there. Each build adds a line to `builds`.
    hold, builds = tmp_path / "hold", tmp_path / "builds"
    script = f"""
import os, sys, time
sys.path.insert(0, {str(Path(__file__).parent)!r})
import fake_cuda, fake_tensorrt
from bpda_perception.detector import cuda
from bpda_perception.ros.node import main
trt = sys.modules["tensorrt"] = fake_tensorrt.fake_tensorrt("10.3.0", fake_cuda.FakeCuda())
cuda.load_library = lambda: trt.cuda
build = fake_tensorrt.Builder.build_serialized_network
def slowly(*arguments):
    with open({str(builds)!r}, "a") as file:
        print("begun", file=file)
    while os.path.exists({str(hold)!r}):
        time.sleep(0.01)
    return build(*arguments)
fake_tensorrt.Builder.build_serialized_network = slowly
main()
"""
    rules = [word for rule in (f"__ns:={robot.namespace}", *robot.remaps) for word in ("-r", rule)]
    model = f"perception.model:={tiny_model(tmp_path / 'm.onnx')}"
    command = [sys.executable, "-c", script, "--ros-args", *rules, "-p", "autostart:=true", "-p", model]
    hold.touch()
    robot.spawn("perception", command)
    found, camera, frame = robot.listen(Detection3DArray, "detections"), Camera(robot), filming.stereo()
    camera.repeat(frame, builds.exists)
    for transition in ("deactivate", "activate", "deactivate", "cleanup", "configure", "activate"):
        assert robot.change("perception", transition)
    camera.repeat(frame, lambda: int(robot.fresh_status("perception").get("frames received", 0)) > 1)
    hold.unlink()
    camera.repeat(frame, lambda: found)
    assert_sees_the_study(found[-1])
    assert (builds.read_text(), robot.stop("perception")) == ("begun\n", 0)

    hold.touch()
    builds.unlink()
    robot.spawn("perception", [*command, "-p", "perception.precision:=fp32"])
    camera.repeat(frame, builds.exists)
    assert robot.change("perception", "deactivate") and robot.change("perception", "shutdown")
    assert robot.stop("perception") == 0


def test_diagnostics_tell_of_a_misread_model(robot, tmp_path):
    model = tiny_model(tmp_path / "m.onnx", "rt-detr-best")
    start(robot, **{"perception.model": model, "perception.backend": "onnxruntime", "perception.layout": "end-to-end"})
    Camera(robot).repeat(filming.stereo(), lambda: "implausible" in robot.log)
    assert "read as end-to-end, and its boxes are implausible" in robot.fresh_status("perception")["message"]


def test_isaacs_boxes_and_each_fault_on_the_way_to_them(robot):
    found, camera = start(robot, box_fit="centre", **{"perception.classes": "coco"}), Camera(robot)
    robot.logged("run `bpda model`")
    good = {"camera_info": filming.info(), "depth": raw(DEPTH, "32FC1"), "detections_2d": filming.isaac_boxes()}
    uncalibrated = filming.info()
    uncalibrated.k, uncalibrated.p = np.zeros(9), np.zeros(12)
    camera.repeat({topic: good[topic] for topic in ("depth", "detections_2d")}, lambda: "no calibration" in robot.log)
    for cause, change in {
        "is not calibrated": {"camera_info": uncalibrated},
        "is 'bgr8', expected depth": {"depth": raw(PICTURE, "bgr8")},
        "floats must be metres": {"depth": raw(DEPTH * 1000, "32FC1")},
    }.items():
        camera.repeat(good | change, lambda cause=cause: cause in robot.log)
    camera.repeat(good, lambda: "too much to be one frame" in robot.log, late=["depth"])
    assert not found
    camera.repeat(good, lambda: found)
    assert_sees_the_study(found[-1])


def test_depthais_driver_names_its_numbers_so_people_are_left_out(robot):
    robot.node.declare_parameter("nn.i_label_map", list(COCO_80))
    found = start(robot, box_fit="centre")
    frame = {"camera_info": filming.info(), "depth": raw(DEPTH, "32FC1"), "detections_2d": filming.isaac_boxes()}
    Camera(robot).repeat(frame, lambda: found)
    assert_sees_the_study(found[0])


def test_a_broken_model_fails_to_configure_and_says_why(robot, tmp_path):
    (tmp_path / "m.onnx").write_text("version https://git-lfs.github.com/spec/v1")
    robot.start("perception", **{"perception.model": tmp_path / "m.onnx"})
    assert not robot.change("perception", "configure")
    assert "not an ONNX model" in robot.fresh_status("perception")["message"]


def test_the_encodings_of_pictures_and_depth():
    grey, depth = cv2.cvtColor(PICTURE, cv2.COLOR_BGR2GRAY), millimetres(DEPTH)
    assert np.array_equal(to_picture(raw(cv2.cvtColor(PICTURE, cv2.COLOR_BGR2RGBA), "rgba8"), ""), PICTURE)
    assert np.array_equal(to_picture(raw(grey.astype(np.uint16) << 8, "mono16"), ""), grey)
    assert np.array_equal(to_depth(compressed(depth, "16UC1; compressedDepth", ".png", bytes(12)), ""), depth)
    assert to_depth(filming.inverse_depth(DEPTH), "") == pytest.approx(DEPTH, abs=0.002)
    short, unknown = raw(PICTURE, "bgr8"), raw(PICTURE, "bgr8")
    short.height, unknown.encoding = 999, "h264"
    for convert, message, cause in (
        (to_picture, short, "which is no image of 320x999"),
        (to_picture, unknown, "encoding 'h264' cannot be read"),
        (to_picture, raw(depth, "16UC1"), "is it the depth image"),
        (to_depth, compressed(grey, "jpeg", ".jpg"), "expected depth"),
        (to_depth, CompressedImage(format="16UC1; compressedDepth rvl"), "RVL"),
        (to_depth, CompressedImage(format="32FC1; compressedDepth png"), "not an image"),
    ):
        with pytest.raises(InputError, match=f"topic.*{cause}"):
            convert(message, "topic")


def test_binning_and_a_region_of_interest_change_the_calibration():
    info = filming.info()
    info.binning_x = info.binning_y = 2
    info.roi.x_offset, info.roi.width, info.roi.height = 20, 300, SMALL[1]
    camera = to_camera(info, "")
    assert camera.size == (150, 120)
    assert camera.matrix[0].tolist() == [96.25, 0, 69.75]


def test_frames_are_lost_from_a_report_of_failure_to_the_next_of_success():
    tracking = Tracking()
    for stamp, state in ((10, 1), (20, 2), (30, 2), (40, 1)):
        tracking.hear(SimpleNamespace(header=to_header(stamp, "map"), vo_state=state))
    assert [tracking.lost(stamp) for stamp in (5, 19, 20, 39, 40)] == [False, False, True, True, False]


def test_the_manual_lists_the_parameters():
    page = (Path(__file__).resolve().parents[2] / "docs" / "perception.md").read_text("utf-8")
    rows = [f"| `{name}` | {f.default} | {f.description} |" for name, f in PerceptionOptions.model_fields.items()]
    assert "\n".join(rows) in page
