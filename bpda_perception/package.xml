<?xml version="1.0"?>
<package format="3">
  <name>bpda_perception</name>
  <version>0.1.0</version>
  <description>Images to 3D detections: the perception node of BPDA-GMM.</description>
  <maintainer email="maintainers@example.org">The BPDA-GMM maintainers</maintainer>
  <license>Apache-2.0</license>

  <!-- From pip, since Ubuntu 22.04 lacks them or has older ones: onnx, onnxruntime. See docs/perception.md. -->
  <exec_depend>bpda_core</exec_depend>
  <exec_depend>bpda_interfaces</exec_depend>
  <exec_depend>cv_bridge</exec_depend>
  <exec_depend>python3-opencv</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>vision_msgs</exec_depend>
  <test_depend>python3-hypothesis</test_depend>
  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
