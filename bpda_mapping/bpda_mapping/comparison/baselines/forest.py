"""Several hypotheses, each a whole filter and map, which is copied when it branches."""

from copy import copy, deepcopy
from typing import Any, NamedTuple

import numpy as np

from bpda_core.detection import Frame
from bpda_mapping.comparison.paper.mapper import GreedyMapper

BRANCHING = ("mmss", "mhjcbb", "mh-isam2")
DEPTH = 12.0  # log ratio to the best at which a hypothesis is given up
TWIN = 0.01  # share of the reach within which two poses are the same
PATIENCE = 1.0  # reaches of travel after which a hypothesis that has stayed the best one's twin is given up


class Hypothesis(NamedTuple):
    score: float
    mapper: GreedyMapper
    differed_at: float  # the journey when it last branched off, or last had a pose of its own


class Forest:
    def __init__(self, mapper: GreedyMapper) -> None:
        self.hypotheses = [Hypothesis(0.0, mapper, 0.0)]

    def update(self, frame: Frame) -> GreedyMapper:
        """Fold one frame into every hypothesis. Returns the best one's mapper."""
        children: list[tuple[float, Hypothesis, Any, Any]] = []
        for parent in self.hypotheses:
            layer: Any = parent.mapper.layer
            rows, labels, shares = begun = parent.mapper.begin(frame)
            for verdict in layer.consider(rows, shares) if labels else [None]:
                children.append((parent.score + (verdict.score if verdict else 0.0), parent, verdict, begun))
        children.sort(key=lambda child: -child[0])
        best, limit = children[0][0], children[0][1].mapper.settings.baseline.hypotheses
        children = [child for child in children[:limit] if child[0] > best - DEPTH]

        mappers: list[GreedyMapper] = []
        for _, parent, _, _ in children:
            mappers.append(_branch(parent.mapper) if parent.mapper in mappers else parent.mapper)
        self.hypotheses = []
        for (score, parent, verdict, begun), mapper in zip(children, mappers, strict=True):
            layer = mapper.layer
            layer.verdict = verdict
            mapper.conclude(*begun)
            journey, reach = mapper.ledger.journeys[-1], mapper.learner.sensor.reach
            gap = np.linalg.norm((layer.pose - mappers[0].layer.pose)[:3] * [reach / 2, reach / 2, reach / 2, 1])
            differs = mapper is not parent.mapper or mapper is mappers[0] or gap > TWIN * reach
            if differs or journey < parent.differed_at + PATIENCE * reach:
                self.hypotheses.append(Hypothesis(score - best, mapper, journey if differs else parent.differed_at))
        return mappers[0]


def _branch(mapper: GreedyMapper) -> GreedyMapper:
    """A copy that shares what never changes: the settings, and the items of the long records."""
    ledger = mapper.ledger
    shared: dict[int, Any] = {id(part): part for part in (mapper.seconds, mapper.settings)}
    for record in (
        ledger.keyframes,
        ledger.journeys,
        ledger.merges,
        ledger.labels,
        ledger._owners,
        ledger._every,
        ledger.weights,
    ):
        shared[id(record)] = copy(record)
    shared[id(ledger._tracks)] = {owner: tracks.copy() for owner, tracks in ledger._tracks.items()}
    return deepcopy(mapper, shared)
