"""The Victoria Park drive of Nebot and Guivant, as Ranganathan and Kaess prepared it and the gtsam wheel ships it."""

from importlib.resources import as_file, files

from bpda.readers.landmarks import read_landmarks
from bpda.readers.recording import Recording

NAME = "victoria-park"


def read_victoria_park() -> Recording:
    with as_file(files("gtsam") / "Data" / "victoria_park.txt") as path:
        return read_landmarks(path, label="tree")._replace(name=NAME)
