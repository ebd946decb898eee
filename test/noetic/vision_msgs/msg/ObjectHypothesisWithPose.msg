int64 id
float64 score
geometry_msgs/PoseWithCovariance pose
