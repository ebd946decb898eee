# Internal. All that the back end needs of a keyframe, in flat arrays, which rclpy reads many times faster than nested
# messages. The fields are those of bpda_core.messages.Keyframe.

float64 time
float64[16] odometry
float64[16] estimate
float64[] rows
int64[] tracks
float64[] weights
float64[] components
float64[13] sensor
float64[] calibration
float64[] noise
float64[2] doubt
int64 source
bool dead_reckoning
string revision  # JSON; empty if nothing changed
