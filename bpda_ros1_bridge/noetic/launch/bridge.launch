<launch>
  <arg name="namespace" default="bpda" doc="Of the outputs and services."/>
  <arg name="socket" default="~/.ros/bpda/bridge.sock" doc="Give the Humble half the same."/>

  <arg name="odom" default="/odom" doc="nav_msgs/Odometry"/>
  <arg name="detections" default="detections" doc="vision_msgs/Detection3DArray"/>
  <arg name="detections_2d" default="detections_2d" doc="vision_msgs/Detection2DArray"/>
  <arg name="grid" default="grid" doc="nav_msgs/OccupancyGrid in the map frame, which goals respect."/>
  <arg name="image" default="image" doc="Colour of an RGB-D camera, raw or compressed."/>
  <arg name="depth" default="depth" doc="Its depth, raw or compressed."/>
  <arg name="camera_info" default="camera_info" doc="Of the colour image."/>
  <arg name="depth_camera_info" default="depth_camera_info" doc="Of the depth image, if it is not aligned."/>
  <arg name="left" default="left/image_rect" doc="Rectified left image, raw or compressed."/>
  <arg name="right" default="right/image_rect" doc="Rectified right image, raw or compressed."/>
  <arg name="left_info" default="left/camera_info" doc="Of the left image."/>
  <arg name="right_info" default="right/camera_info" doc="Of the right image."/>

  <!-- The socket is an argument, since a parameter would not outlive roscore. -->
  <node pkg="bpda_noetic" type="bridge" name="noetic_bridge" ns="$(arg namespace)" output="screen"
        args="'_socket:=$(arg socket)'" respawn="true" respawn_delay="2">
    <remap from="odom" to="$(arg odom)"/>
    <remap from="detections" to="$(arg detections)"/>
    <remap from="detections_2d" to="$(arg detections_2d)"/>
    <remap from="grid" to="$(arg grid)"/>
    <remap from="image" to="$(arg image)"/>
    <remap from="depth" to="$(arg depth)"/>
    <remap from="camera_info" to="$(arg camera_info)"/>
    <remap from="depth_camera_info" to="$(arg depth_camera_info)"/>
    <remap from="left/image_rect" to="$(arg left)"/>
    <remap from="right/image_rect" to="$(arg right)"/>
    <remap from="left/camera_info" to="$(arg left_info)"/>
    <remap from="right/camera_info" to="$(arg right_info)"/>
  </node>
</launch>
