"""Detections to objects. Internal: the public API is the package `bpda`."""
