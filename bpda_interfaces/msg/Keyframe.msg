# One frame, associated: from mapping to the back end.

std_msgs/Header header                   # the frame's stamp, and the map frame
geometry_msgs/Pose pose                  # of the sensor, as mapping estimates it
vision_msgs/Detection3DArray detections  # as on `associations`
float64[] weights                        # of each detection's association

# Internal, and free to change: run mapping and the back end from one release.
uint64 run                               # names the map; a reset starts another
uint32 index
Record record
