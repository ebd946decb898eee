<?xml version="1.0"?>
<package format="3">
  <name>bpda_mapping</name>
  <version>0.1.0</version>
  <description>From detections to objects: the mapping node of BPDA-GMM.</description>
  <maintainer email="maintainers@example.org">The BPDA-GMM maintainers</maintainer>
  <license>Apache-2.0</license>

  <!-- From pip, since Ubuntu 22.04 lacks them or has older ones: coverage (for numba), numba, scipy, threadpoolctl. See requirements/robot.txt. -->
  <exec_depend>bpda_core</exec_depend>
  <exec_depend>bpda_interfaces</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>
  <exec_depend>vision_msgs</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>
  <test_depend>python3-hypothesis</test_depend>
  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
