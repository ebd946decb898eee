"""The robot's occupancy grid, placed in our map frame by tf."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from nav_msgs.msg import OccupancyGrid as GridMessage

from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.incoming import from_pose
from bpda_core.occupancy import OccupancyGrid
from bpda_core.ros import wire
from bpda_core.ros.component import Component
from bpda_mapping.live import cdr


class Grids:
    def __init__(self, node: Component, map_from: Callable[[str], Array]) -> None:
        self._inlet = node.inlet(GridMessage, "grid", lambda: None, 1, latched=True)
        self._map_from = map_from
        self._data = b""

    def latest(self) -> Callable[[], OccupancyGrid | None]:
        """What gives the grid as it lies now, on any thread. A large one takes long to read."""
        while len(self._inlet):
            self._data = self._inlet.pop(lambda data, _: data)
        if not self._data:
            return lambda: None
        try:
            _, frame = cdr.read_header(self._data)
            map_from_frame = self._map_from(frame) if frame else np.eye(4)
        except ValueError as error:
            raise _unusable(error) from None
        return partial(_placed, self._data, map_from_frame)


def _placed(data: bytes, map_from_frame: Array) -> OccupancyGrid:
    try:
        grid, frame_from_grid = _read(data)
        origin = map_from_frame @ frame_from_grid
        return grid.at((*origin[:2, 3], math.atan2(origin[1, 0], origin[0, 0])))
    except ValueError as error:
        raise _unusable(error) from None


@lru_cache(maxsize=1)
def _read(data: bytes) -> tuple[OccupancyGrid, Array]:
    message = wire.read(data, GridMessage)
    info = message.info
    if len(message.data) != info.height * info.width:
        raise InputError(f"it has {len(message.data)} cells, expected {info.width} by {info.height}")
    turn = info.origin.orientation
    if not any((turn.x, turn.y, turn.z, turn.w)):  # some publishers leave it unset
        turn.w = 1.0
    grid = OccupancyGrid(message.data.reshape(info.height, info.width), info.resolution)
    return grid, from_pose(info.origin.position, turn)


def _unusable(cause: ValueError) -> InputError:
    return InputError(f"the occupancy grid cannot be used: {cause}")
