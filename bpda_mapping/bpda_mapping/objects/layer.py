"""What the mapper asks of a landmark layer."""

from typing import TYPE_CHECKING, Protocol

from bpda_core.geometry import Array
from bpda_mapping.objects.catalogue import Association, Moment

if TYPE_CHECKING:  # kernels import this module, and should not be compiled again when the map file's code changes
    from bpda_mapping.objects.prior_map import PriorMap

REVISIT = 3.0  # reaches of travel between two visits that make the second a return, and their merge a loop closure
Pairs = tuple[tuple[int, int], ...]  # (the object that stays, the object merged into it)


class Layer(Protocol):
    """Estimates the pose and the objects' positions."""

    @property
    def pose(self) -> Array: ...

    @property
    def calibration(self) -> Array: ...

    @property
    def nearby(self) -> Array:
        """Ids of the objects that may be in view. Negative ones are to be skipped."""

    def predict(self, turn: Array, shift: Array, now: Moment) -> None:
        """Move by one step of odometry: a rotation vector and a translation in the previous sensor frame."""

    def proven_calibration(self) -> Array:
        """The calibration, as the settings give it wherever the data do not really show otherwise."""

    def locate(self) -> Array:
        """Bring every position in the catalogue up to date, and return them."""

    def observe(self, rows: Array, shares: Array, now: Moment) -> Association:
        """Associate detections, update positions, and give birth."""


class SegmentedLayer(Layer, Protocol):
    """One that can follow the run's segments as they are cut and joined."""

    def shelve(self, stored: "PriorMap") -> None:
        """Hold a stored map, as a fragment of its own."""

    def bridge(self, metres: float, radians: float) -> None:
        """The last step was only a guess, with these standard deviations."""

    def replay(self) -> None:
        """Run again, since the ledger's segments or merges have changed."""

    def join(self, other: int, motion: Array, ours_moves: bool, pairs: Array) -> None:
        """Bring the fragment `other` and the sensor's into one frame, by moving one. `pairs` are yet to be fused."""
