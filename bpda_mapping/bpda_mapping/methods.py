"""Makes the front end of each method. Ours imports none of the others' code."""

from typing import Protocol

from bpda_core.detection import Frame
from bpda_core.errors import InputError
from bpda_core.mapfile import StoredMap
from bpda_core.settings import Settings
from bpda_mapping.front_end import FrontEnd
from bpda_mapping.mapper import Mapper
from bpda_mapping.trusting import TrustingMapper


class Branching(Protocol):
    """A baseline that keeps several whole front ends."""

    def update(self, frame: Frame) -> FrontEnd:
        """Fold a frame into each, and return the best."""


def front_end_for(settings: Settings, stored: StoredMap | None = None, extend: bool = True) -> FrontEnd:
    if settings.method == "bpda":
        return (TrustingMapper if settings.trust_poses else Mapper)(settings, stored, extend)
    if stored:
        raise InputError(f"the method {settings.method} cannot localise in a map; only bpda can")
    from bpda_mapping.comparison import methods

    return methods.front_end_for(settings)


def branching_for(front_end: FrontEnd) -> Branching | None:
    if isinstance(front_end, Mapper):
        return None
    from bpda_mapping.comparison import methods

    return methods.branching_for(front_end)
