"""The two processes: `noetic*` modules import rospy, `humble*` modules rclpy."""
