"""Objects as the surface that they own, for detections that come with depth."""
