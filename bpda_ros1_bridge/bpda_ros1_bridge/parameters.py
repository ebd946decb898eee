"""The Humble half's parameters, which are its launch file's arguments too: a default and a description each."""

from bpda_ros1_bridge import socketfile

PARAMETERS = {
    "socket": (socketfile.DEFAULT_PATH, "The socket that the Noetic half listens on."),
    "labels": ("", "Names for Noetic's class numbers: a file, or names between commas."),
    "map_frame": ("map", "Mapping's map_frame. Its transforms go out to ROS 1."),
}
