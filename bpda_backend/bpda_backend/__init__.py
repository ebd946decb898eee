"""The factor graph. Internal: the public API is the package `bpda`."""
