<?xml version="1.0"?>
<package format="3">
  <name>bpda_backend</name>
  <version>0.1.0</version>
  <description>The factor graph: the back-end node of BPDA-GMM.</description>
  <maintainer email="maintainers@example.org">The BPDA-GMM maintainers</maintainer>
  <license>Apache-2.0</license>

  <!-- From pip, since Ubuntu 22.04 lacks them or has older ones: gtsam. See requirements/robot.txt. -->
  <exec_depend>bpda_core</exec_depend>
  <exec_depend>bpda_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <test_depend>python3-hypothesis</test_depend>
  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
