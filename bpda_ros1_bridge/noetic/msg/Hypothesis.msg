# A class by its name, as in the vision_msgs of ROS 2.

string class_id
float64 score
