"""Where to look: ranks what the map is unsure of by the information that a look should give, for the way there."""

from __future__ import annotations

import math
from typing import Callable, Iterable, Literal, NamedTuple, Sequence, Tuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr

from bpda_core.detection import numbers
from bpda_core.errors import InputError
from bpda_core.floor import CLEARANCE, checked_lengths
from bpda_core.geometry import Array
from bpda_core.objects import ObjectMap
from bpda_core.occupancy import OccupancyGrid
from bpda_core.settings import Vector

Kind = Literal["real", "same", "there", "alternative"]
MOST = 50  # doubts in one answer
WORTH = 0.15  # bits that a look must promise
PLANNED = 20  # questions for which a pose is looked for, besides as many as are asked for
STOP = 2.0  # the cost of stopping to look, as travel, in the distances that are looked from
AHEAD, WITHIN = 0.5, 1.6  # rad from the middle of the view, and times its distance, within which a look settles others
_WORDS = {
    "real": "Is {} real?",
    "same": "Are {} one?",
    "there": "Is {} still there?",
    "alternative": "Is the robot elsewhere? Look at {}",
}


class Question(NamedTuple):
    """What the estimator is unsure of, in the map frame."""

    kind: Kind
    ids: Tuple[int, ...]
    label: str
    position: Vector
    vantage: Vector  # from there to where the sensor stood
    metres: float  # from which it is seen well
    probability: float  # that the answer is yes
    weight: float  # how many objects hang on it, times the chance that one more look settles it

    @property
    def bits(self) -> float:
        return self.weight * float(entr(self.probability) + entr(1 - self.probability)) / math.log(2)


class Doubt(NamedTuple):
    """A question about the map, and the pose from which a look should answer it."""

    kind: Kind  #: is it `real`? are two the `same`? is it still `there`? does an `alternative` hold?
    ids: Tuple[int, ...]  #: the objects to look at; one that may not be real need not be in the map
    label: str
    position: Array  #: of what to look at
    probability: float  #: that the answer is yes
    pose: Array  #: `x y z qx qy qz qw`, with x forward and z up
    bits: float  #: the information to be expected, on this and on other doubts in the same view
    distance: float  #: from the robot to the pose, in a straight line


def in_words(doubt: Doubt) -> str:
    return _WORDS[doubt.kind].format(f"{doubt.label} {' and '.join(map(str, doubt.ids))}")


def ranked(
    questions: Sequence[Question],
    objects: ObjectMap,
    start: ArrayLike,
    limit: int,
    clearance: float = CLEARANCE,
    grid: OccupancyGrid | None = None,
    paced: Callable[[Iterable[int]], Iterable[int]] = iter,
) -> list[Doubt]:
    """The best first. Those that one pose settles together are given once. `paced` may let other threads run."""
    if not (isinstance(limit, (int, np.integer)) and 0 <= limit <= MOST):
        raise InputError(f"limit is {limit}, expected 0 to {MOST}")
    checked_lengths(1.0, float(numbers("clearance", clearance, ())))
    here, floor = numbers("near", start, (3,)), objects.floor
    bits, scales = (np.array([getattr(each, name) for each in questions]) for name in ("bits", "metres"))
    places, robot = floor.flat(np.reshape([each.position for each in questions], (-1, 3)))[0], floor.flat(here)[0]
    plans = []
    order = np.argsort(-bits / (np.abs(places - robot) + STOP * scales), kind="stable")
    for k in paced(order[: PLANNED + limit].tolist()):
        kind, ids, label, position, vantage, metres, probability, _ = questions[k]
        row = objects.row_of(ids[0]) if len(ids) == 1 else None
        views = floor.views(row, np.array(position), np.array(vantage), metres, clearance, grid, here)
        if len(views.places):
            arms = (places - views.places[:, None]) / (views.target - views.places[:, None])
            covered = (np.abs(np.angle(arms)) < AHEAD) & (np.abs(arms) < WITHIN)
            # Only from where a thing was seen does it mean much not to see it.
            sureness = np.exp(-(views.costs + views.turns * (kind == "there")) / 2)
            gains, ways = sureness * (covered @ bits), np.abs(views.places - robot)
            best = int((worths := gains / (ways + STOP * metres)).argmax())
            figures = probability, floor.pose(views, best), float(gains[best]), float(ways[best])
            plans.append((-worths[best], k, covered[best], Doubt(kind, ids, label, np.array(position), *figures)))
    found, settled = [], np.zeros(len(questions), bool)
    for _, k, covered, doubt in sorted(plans, key=lambda plan: plan[:2]):
        if not settled[k] and doubt.bits >= WORTH:
            found.append(doubt)
            settled |= covered
    return found[:limit]
