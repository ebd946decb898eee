# One real object, in the map frame.

int64 id
string label                           # the most likely class
geometry_msgs/Point position
float64[9] covariance                  # of the position, row by row, relative to the poses it was seen from
geometry_msgs/Vector3 size             # along the axes of its box; zero if it has none
float64 confidence                     # that the object is real, 0 to 1
float64 count                          # association weight gathered: about the number of its detections
vision_msgs/ObjectHypothesis[] belief  # the most likely classes, best first; at most five
float64 distance                       # from the query's point, if it had one
builtin_interfaces/Time last_seen      # the stamp of its latest detection
bool gone                              # it has since been missed where it should have been seen
geometry_msgs/Quaternion orientation   # turns the box's axes into the map's
