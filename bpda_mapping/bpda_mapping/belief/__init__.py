"""What one hypothesis believes: a Gaussian over the pose and the objects, and the submaps of those far away."""
