"""ROS Noetic in and out. Internal: the interface is the topics, services and parameters of docs/noetic.md.

rospy and rclpy cannot share an interpreter, so the bridge is two processes on a Unix socket. The Noetic half passes
ROS 1 bytes on unread, and needs nothing from pip. The Humble half converts. All of it runs on Python 3.8.
"""
