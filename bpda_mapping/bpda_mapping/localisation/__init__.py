"""Keeps a run placed in its map: breaks of odometry, stored maps, and objects that have been taken away."""
