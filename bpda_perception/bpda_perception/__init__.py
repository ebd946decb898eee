"""Images to 3D detections. Runs on Python 3.8. Its modules are internal: the interface is the commands and the node."""
