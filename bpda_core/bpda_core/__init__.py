"""What the other packages share. Internal: the public API is the package `bpda`. Runs on Python 3.8."""
