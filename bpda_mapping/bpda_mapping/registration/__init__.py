"""Mends odometry that is far poorer than the camera's own depth."""
