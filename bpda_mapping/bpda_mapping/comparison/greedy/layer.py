"""What the paper's front end asks of a landmark layer."""

from typing import NamedTuple, Protocol

from bpda_core.geometry import Array
from bpda_core.messages import Corrections, LoopConstraint
from bpda_mapping.objects.catalogue import Association, Moment
from bpda_mapping.objects.layer import Layer, Pairs


class Proposal(NamedTuple):
    """Objects that a layer believes to be the same."""

    pairs: Pairs
    closure: bool
    constraint: LoopConstraint | None = None


class GreedyLayer(Layer, Protocol):
    """One that keeps a single hypothesis."""

    evidence: float  # log likelihood of the run so far, against every detection being new

    def components(self, found: Association) -> Array:
        """The terms of this frame's max-mixture factors, as in `Keyframe.components`."""

    def propose(self, found: Association, now: Moment) -> Proposal | None:
        """The next merge to make in this frame."""

    def fuse(self, pairs: Pairs) -> None:
        """Merge positions. The catalogue still holds both objects of each pair."""

    def recalibrate(self, calibration: Array) -> None:
        """Go back to an earlier calibration: a wrong closure bends it to fit."""

    def correct(self, corrections: Corrections, moved: Array, restart: bool) -> bool:
        """Offer the back end's estimate, which moves the pose by `moved`. Returns whether it was taken in."""
