"""Object-level SLAM. The names in `__all__`, and the `bpda` command, are the public interface; the rest may change."""

from typing import TYPE_CHECKING, Any

from bpda_core.config import load_settings
from bpda_core.detection import Detection
from bpda_core.doubts import Doubt
from bpda_core.errors import InputError
from bpda_core.mapfile import load_objects
from bpda_core.objects import MapObject, Mixture, ObjectMap
from bpda_core.occupancy import OccupancyGrid
from bpda_core.settings import Settings

if TYPE_CHECKING:
    from bpda.slam import Closure, Slam, Trajectory

__all__ = [
    "Closure",
    "Detection",
    "Doubt",
    "InputError",
    "MapObject",
    "Mixture",
    "ObjectMap",
    "OccupancyGrid",
    "Settings",
    "Slam",
    "Trajectory",
    "load_objects",
    "load_settings",
]


def __getattr__(name: str) -> Any:
    """Import the estimator on first use, so that a query does not wait for numba and gtsam."""
    if name not in __all__:
        raise AttributeError(f"module 'bpda' has no attribute {name!r}")
    from bpda import slam

    return getattr(slam, name)
