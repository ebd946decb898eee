<?xml version="1.0"?>
<package format="3">
  <name>bpda_bringup</name>
  <version>0.1.0</version>
  <description>Launch files, the component container and viewer layouts of BPDA-GMM.</description>
  <maintainer email="maintainers@example.org">The BPDA-GMM maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>ament_index_python</exec_depend>
  <exec_depend>bpda</exec_depend>
  <exec_depend>bpda_backend</exec_depend>
  <exec_depend>bpda_core</exec_depend>
  <exec_depend>bpda_mapping</exec_depend>
  <exec_depend>bpda_perception</exec_depend>
  <exec_depend>composition_interfaces</exec_depend>
  <exec_depend>foxglove_bridge</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>
  <exec_depend>vision_msgs</exec_depend>
  <test_depend>bpda_interfaces</test_depend>
  <test_depend>cv_bridge</test_depend>
  <test_depend>iproute2</test_depend>
  <test_depend>lifecycle_msgs</test_depend>
  <test_depend>ros2run</test_depend>
  <test_depend>std_srvs</test_depend>
  <test_depend>visualization_msgs</test_depend>
  <test_depend>python3-hypothesis</test_depend>
  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
