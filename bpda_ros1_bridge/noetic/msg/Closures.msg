# The loop closures of this map, oldest first.

std_msgs/Header header
Closure[] closures
