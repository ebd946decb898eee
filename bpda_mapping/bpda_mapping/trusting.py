"""The front end for `trust_poses`."""

from collections.abc import Iterable

import numpy as np

from bpda_core.detection import Frame
from bpda_core.geometry import Array
from bpda_core.messages import Corrections, Keyframe
from bpda_mapping.front_end import FrontEnd
from bpda_mapping.localisation.continuity import Step
from bpda_mapping.mapper import Mapper


class TrustingMapper(Mapper):
    """Keeps the poses as they are given, jumps and all, and only maps. A stored map is taken to be in their frame."""

    def update(self, frame: Frame) -> Keyframe:
        keyframe = super().update(frame)
        if not self.localised:
            self.start_at(frame.odom_from_sensor)
        return keyframe

    def hint(self, map_from_sensor: Array, metres: float = 2.0, radians: float = 0.5) -> None:
        """A hint adds nothing to a pose that is given."""

    @property
    def dead_reckoning(self) -> bool:
        """The filter's own positions are right as they are."""
        return False

    @property
    def pose(self) -> Array:
        return self.origin @ self._odometry

    @property
    def follows_odometry(self) -> bool:
        return False

    def _steer(self) -> None:
        """There is nothing to decide."""

    def poses(self, indices: Iterable[int]) -> Array:
        return self.origin @ self.ledger.reckoned(np.fromiter(indices, int).tolist())

    def _move(self, taken: Step, frame: Frame) -> None:
        FrontEnd._move(self, taken, frame)

    def _take(self, corrections: Corrections, moved: Array) -> None:
        """The back end has nothing to correct."""

    def _relocate(self, missing: list[int]) -> None:
        """The sensor is never lost."""
