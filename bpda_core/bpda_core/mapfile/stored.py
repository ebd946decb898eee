"""What a map file holds."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Mapping, Sequence

import numpy as np

from bpda_core.detection import Frame
from bpda_core.geometry import Array
from bpda_core.messages import Merge
from bpda_core.objects import ObjectMap
from bpda_core.settings import Settings


@dataclass(frozen=True, eq=False)
class StoredMap:
    """In the map frame. Odometry and time hold only within a segment: another run, robot or reset starts the next."""

    settings: Settings  # of the latest run
    objects: ObjectMap
    frames: Sequence[Frame] = ()
    poses: Array = field(default_factory=lambda: np.zeros((0, 4, 4)))  # map_from_sensor of each frame
    associations: Array | Sequence[int | None] = ()  # each detection's object, or NO_OBJECT
    segments: Array | None = None  # each frame's; None: one for all
    tracks: Array | None = None  # each detection's visit; None: one for each object
    merges: Sequence[tuple[Merge, bool]] = ()  # each with whether it was retracted
    next_id: int = 0  # no new object may get a lower id
    notes: Mapping[str, Any] = field(default_factory=dict)  # JSON that the estimator wants back
