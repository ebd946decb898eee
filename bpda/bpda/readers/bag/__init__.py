"""ROS 1 and ROS 2 bags, without ROS.

rosbags decodes the messages. The files are scanned here, from front to back and without their indexes, since a
recorder that loses power writes none, and since an index in memory grows with the bag.
"""
