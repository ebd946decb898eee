"""Object-level SLAM. The names in `__all__`, and the `bpda` command, are the public interface; the rest may change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bpda.pipeline import Closure, Trajectory
    from bpda.slam import Slam
    from bpda_core.config import load_settings
    from bpda_core.detection import Detection
    from bpda_core.doubts import Doubt
    from bpda_core.errors import InputError
    from bpda_core.mapfile import load_objects
    from bpda_core.objects import MapObject, Mixture, ObjectMap
    from bpda_core.occupancy import OccupancyGrid
    from bpda_core.settings import Settings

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
_HOMES = {
    "bpda.pipeline": ("Closure", "Trajectory"),
    "bpda.slam": ("Slam",),
    "bpda_core.config": ("load_settings",),
    "bpda_core.detection": ("Detection",),
    "bpda_core.doubts": ("Doubt",),
    "bpda_core.errors": ("InputError",),
    "bpda_core.mapfile": ("load_objects",),
    "bpda_core.objects": ("MapObject", "Mixture", "ObjectMap"),
    "bpda_core.occupancy": ("OccupancyGrid",),
    "bpda_core.settings": ("Settings",),
}


def __getattr__(name: str) -> Any:
    """Each is imported on first use, so that a query does not wait for numba and gtsam."""
    for home, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(home), name))
    raise AttributeError(f"module 'bpda' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
