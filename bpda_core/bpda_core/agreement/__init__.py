"""Whether odometry and detections agree as a whole, and if not, which of the usual mistakes would explain that."""
