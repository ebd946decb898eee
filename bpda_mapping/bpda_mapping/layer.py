"""What the mapper asks of a landmark layer."""

from typing import NamedTuple, Protocol

from bpda_core.geometry import Array
from bpda_core.messages import Corrections, LoopConstraint
from bpda_mapping.catalogue import Association, Moment

REVISIT = 3.0  # reaches of travel between two visits that make the second a return, and their merge a loop closure
Pairs = tuple[tuple[int, int], ...]  # (the object that stays, the object merged into it)


class Proposal(NamedTuple):
    """Objects that a layer believes to be the same."""

    pairs: Pairs
    closure: bool
    constraint: LoopConstraint | None = None


class Layer(Protocol):
    """Estimates the pose and the objects' positions."""

    evidence: float  # log likelihood of the run so far, against every detection being new

    @property
    def pose(self) -> Array: ...

    @property
    def calibration(self) -> Array: ...

    @property
    def nearby(self) -> Array:
        """Ids of the objects that may be in view. Negative ones are to be skipped."""

    def predict(self, turn: Array, shift: Array, now: Moment) -> None:
        """Move by one step of odometry: a rotation vector and a translation in the previous sensor frame."""

    def observe(self, rows: Array, shares: Array, now: Moment) -> Association:
        """Associate detections, update positions, and give birth."""

    def components(self, found: Association) -> Array:
        """The terms of this frame's max-mixture factors, as in `Keyframe.components`."""

    def propose(self, found: Association, now: Moment) -> Proposal | None:
        """The next merge to make in this frame."""

    def fuse(self, pairs: Pairs) -> None:
        """Merge positions. The catalogue still holds both objects of each pair."""

    def proven_calibration(self, assumed: Array) -> Array:
        """The calibration, with `assumed` wherever the data do not really show otherwise."""

    def recalibrate(self, calibration: Array) -> None:
        """Go back to an earlier calibration: a wrong closure bends it to fit."""

    def locate(self) -> Array:
        """Bring every position in the catalogue up to date, and return them."""

    def correct(self, corrections: Corrections, moved: Array, restart: bool) -> bool:
        """Offer the back end's estimate, which moves the pose by `moved`. Returns whether it was taken in."""
