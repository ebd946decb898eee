"""The first reading of a bag: which topics it has, in which frames, and how those are linked."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from bpda.readers.bag import messages
from bpda.readers.bag.files import Bag
from bpda.readers.bag.losses import Losses
from bpda.readers.bag.messages import decode, header
from bpda.readers.bag.records import Record, Topic
from bpda.readers.bag.tree import Links
from bpda_core.errors import InputError
from bpda_core.incoming import frame_name

LISTED = 30  # topics in a message
FRAMES = 100  # on one topic
_SAMPLED = (messages.ODOMETRY, *messages.POSES, messages.INFO, messages.BOXES, *messages.IMAGES)


class Survey:
    def __init__(self, bag: Bag, progress: Callable[[int, int], None]) -> None:
        self.bag, self.links, self.losses = bag, Links(), Losses()
        self.counts: Counter[Topic] = Counter()
        self.first: dict[Topic, Any] = {}  # the first message that can be read
        self.frames: dict[Topic, Counter[str]] = defaultdict(Counter)  # of detections
        for _, record in bag.records(None, progress):
            topic = record.topic
            self.counts[topic] += 1
            with suppress(InputError):  # counted when the topic is read, if it is
                if topic.kind == messages.TF:
                    self.links.hear(topic, decode(record), self.losses)
                elif topic.kind == messages.DETECTIONS and len(self.frames[topic]) < FRAMES:
                    self.frames[topic].update(frames_of(record))
                elif topic.kind in _SAMPLED and topic not in self.first:
                    self.first[topic] = decode(record)

    def topics(self, *kinds: str) -> list[Topic]:
        return sorted(topic for topic in self.counts if topic.kind in kinds)

    def named(self, names: Sequence[str], option: str, *kinds: str) -> list[Topic]:
        found = {topic.name: topic for topic in self.topics(*kinds)}
        for name in names:
            if "/" + name.lstrip("/") not in found:
                raise self.lacking(f"no messages of {' or '.join(map(short, kinds))} on {name}, which {option} names")
        return list(dict.fromkeys(found["/" + name.lstrip("/")] for name in names))

    def only(self, topics: Sequence[Topic], what: str, option: str) -> Topic:
        if len(topics) > 1:
            names = ", ".join(topic.name for topic in topics[:LISTED])
            raise InputError(f"{self.bag.path}: several topics have {what}: {names}; choose with {option} TOPIC")
        return topics[0]

    def lacking(self, needs: str) -> InputError:
        """What is needed, and what there is: first the topics of types that we read."""
        ours = (*_SAMPLED, messages.TF, messages.DETECTIONS)
        topics = sorted(self.bag.topics, key=lambda topic: (topic.kind not in ours, topic))
        counts = {topic.name: 0 for topic in topics} | {topic.name: count for topic, count in self.counts.items()}
        listed = [f"{topic.name} ({counts[topic.name]} {short(topic.kind)})" for topic in topics[:LISTED]]
        more = f" and {len(topics) - LISTED} more" * (len(topics) > LISTED)
        faults = "".join(f". {warning}" for warning in self.bag.warnings)
        return InputError(f"{self.bag.path}: {needs}. It has {', '.join(listed) or 'no topics'}{more}{faults}")


def frames_of(record: Record) -> list[str]:
    """The frame of a message of detections, which some detectors give only in each of them. None if it is empty."""
    if frame := header(record)[1]:
        return [frame]
    return [frame_name(detection.header.frame_id) for detection in decode(record).detections[:1]]


def short(kind: str) -> str:
    return kind.replace("/msg/", "/")
