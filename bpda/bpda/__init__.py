"""Object-level SLAM. The names in `__all__`, and the `bpda` command, are the public interface."""

from bpda.slam import Slam
from bpda_core.detection import Detection
from bpda_core.errors import InputError
from bpda_core.objects import MapObject, Mixture, ObjectMap
from bpda_core.settings import Settings

__all__ = ["Detection", "InputError", "MapObject", "Mixture", "ObjectMap", "Settings", "Slam"]
