"""Several hypotheses, each a whole map."""

from bpda_core.detection import Frame
from bpda_mapping.mapper import Mapper

BRANCHING = ("mmss", "mhjcbb", "mh-isam2")


class Forest:
    def __init__(self, mapper: Mapper) -> None:
        self._mapper = mapper

    def update(self, frame: Frame) -> Mapper:
        self._mapper.update(frame)
        return self._mapper
