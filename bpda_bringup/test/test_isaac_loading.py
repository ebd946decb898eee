"""isaac.launch.py under the real launch. The test answers for Visual SLAM's container, and is the RealSense."""

import os

import pytest
from composition_interfaces.srv import LoadNode
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo
from test_launch import launch

from bpda_core.ros.conversions import to_header


@pytest.fixture(autouse=True)
def idle_container(tmp_path, monkeypatch):
    marker = tmp_path / "share/ament_index/resource_index/packages/rclcpp_components"
    program = tmp_path / "lib/rclcpp_components/component_container"
    for file in (marker, program):
        file.parent.mkdir(parents=True)
        file.write_text("#!/bin/sh\nexec sleep 600\n")
    program.chmod(0o755)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path), prepend=os.pathsep)


def test_visual_slam_is_loaded_with_both_frames_once_the_camera_speaks(robot):
    asked = []

    def load(request, _):
        asked.append(request)
        return LoadNode.Response(success=True, full_node_name="/visual_slam_node")

    def film():
        for outlet in outlets:
            outlet.publish(CameraInfo(header=to_header(1, "camera_infra1_optical_frame")))
        return asked

    robot.node.create_service(LoadNode, "/visual_slam_container/_container/load_node", load)
    topics = ("/left/camera_info_rect", "/right/camera_info_rect")
    outlets = [robot.node.create_publisher(CameraInfo, topic, qos_profile_sensor_data) for topic in topics]
    launch(robot, "isaac.launch.py", nodes="backend")
    (request,) = robot.until(film, "the request to load", 60)
    (frames,) = [each.value.string_array_value for each in request.parameters if each.name == "camera_optical_frames"]
    assert list(frames) == ["camera_infra1_optical_frame", "camera_infra2_optical_frame"]
    assert "visual_slam/image_1:=/right/image_rect" in request.remap_rules
    robot.until(lambda: robot.state("perception") == robot.state("backend") == "active")


def test_it_can_be_stopped_while_it_waits_for_the_camera(robot):
    launch(robot, "isaac.launch.py", nodes="backend")
    robot.logged("Visual SLAM starts when /left/camera_info_rect and /right/camera_info_rect have come")
    robot.until(lambda: robot.state("perception") == robot.state("backend") == "active")
    assert robot.stop("launch") == 0
