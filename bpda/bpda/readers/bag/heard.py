"""The messages of detections, boxes and images, as the second reading of a bag leaves them."""

import zlib
from array import array
from collections.abc import Iterable
from sys import intern

import numpy as np

from bpda.readers.bag import messages
from bpda.readers.bag.losses import Losses
from bpda.readers.bag.messages import header, slimmed
from bpda.readers.bag.motion import Motion, Placement
from bpda.readers.bag.records import Record, Topic
from bpda.readers.bag.survey import frames_of


class Heard:
    """Of one or more topics. Detections and boxes are kept as bytes until poses are known; of an image, its stamp."""

    def __init__(self, topics: Iterable[Topic], losses: Losses) -> None:
        self.topics, self._losses, self._count = list(topics), losses, 0
        self.numbers = array("q")  # each message's own, among all on these topics
        self._kept: dict[int, Record] = {}  # by row, compressed, since they are mostly covariances of zero
        self._places, self._stamps, self.frames = array("q"), array("d"), list[str]()

    @property
    def name(self) -> str:
        return " and ".join(topic.name for topic in self.topics)

    def hear(self, place: int, record: Record) -> None:
        self._count += 1
        with self._losses.counting(f"messages on {record.topic.name}"):
            stamp, frame, _ = header(record)
            if record.topic.kind == messages.DETECTIONS:
                frame = "".join(frames_of(record))
            if record.topic.kind not in messages.IMAGES:
                record = slimmed(record)
                self._kept[len(self.numbers)] = record._replace(data=zlib.compress(record.data, 1))
            self.numbers.append(self._count - 1)
            self._places.append(place)
            self._stamps.append(stamp)
            self.frames.append(intern(frame))

    def rows(self) -> dict[tuple[str, float], int]:
        """By frame and stamp."""
        return {key: row for row, key in enumerate(zip(self.frames, self._stamps, strict=True))}

    def take(self, row: int) -> Record:
        record = self._kept.pop(row)
        return record._replace(data=zlib.decompress(record.data))

    def placed(self, motion: Motion, frame: str | None = None) -> Placement:
        """`frame` stands in for their own."""
        frames = self.frames if frame is None else [frame] * len(self.frames)
        return motion.place(np.array(self._places), np.array(self._stamps), np.array(frames, object))
