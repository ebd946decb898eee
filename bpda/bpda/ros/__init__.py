"""What needs ROS 2. It is imported only where ROS 2 is there."""
