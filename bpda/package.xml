<?xml version="1.0"?>
<package format="3">
  <name>bpda</name>
  <version>0.1.0</version>
  <description>BPDA-GMM without ROS: the library and the bpda command.</description>
  <maintainer email="maintainers@example.org">The BPDA-GMM maintainers</maintainer>
  <license>Apache-2.0</license>

  <!-- From pip, since Ubuntu 22.04 lacks them or has older ones: foxglove-sdk, rich, threadpoolctl, typer. See requirements/robot.txt. -->
  <exec_depend>bpda_backend</exec_depend>
  <exec_depend>bpda_core</exec_depend>
  <exec_depend>bpda_mapping</exec_depend>
  <exec_depend>bpda_perception</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>python3-jinja2</exec_depend>
  <exec_depend>python3-pip</exec_depend> <!-- which ros:humble lacks -->
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>
  <test_depend>python3-hypothesis</test_depend>
  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
