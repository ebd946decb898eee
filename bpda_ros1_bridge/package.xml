<?xml version="1.0"?>
<package format="3">
  <name>bpda_ros1_bridge</name>
  <version>0.1.0</version>
  <description>ROS Noetic in and out of BPDA-GMM. The catkin half is in noetic/, where colcon does not look.</description>
  <maintainer email="maintainers@example.org">The BPDA-GMM maintainers</maintainer>
  <license>Apache-2.0</license>

  <!-- From pip, since Ubuntu 22.04 lacks it: rosbags. See requirements/robot.txt. -->
  <exec_depend>ament_index_python</exec_depend>
  <exec_depend>bpda_bringup</exec_depend>
  <exec_depend>bpda_core</exec_depend>
  <exec_depend>bpda_interfaces</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>
  <exec_depend>vision_msgs</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>
  <test_depend>python3-hypothesis</test_depend>
  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
