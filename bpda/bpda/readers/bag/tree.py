"""The frames of tf, and the routes between them."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from bpda.readers.bag.losses import Losses
from bpda.readers.bag.records import Topic
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.incoming import frame_name, from_pose

MAX_LINKS = 10_000
Key = tuple[Topic, str, str]  # and parent, child


@dataclass(eq=False)
class Link:
    parent: str
    child: str
    pose: Array  # parent_from_child; the first, if it changes
    topic: Topic | None = None  # unless it is static
    changes: bool = False  # ROS 1 sends static links on /tf too, over and over


class Step(NamedTuple):
    link: Link
    down: bool  # from parent to child


def transforms(topic: Topic, message: Any) -> Iterator[tuple[Key, Any]]:
    for item in message.transforms:
        yield (topic, frame_name(item.header.frame_id), frame_name(item.child_frame_id)), item


class Links:
    def __init__(self) -> None:
        self._links: dict[Key, tuple[Link, Any]] = {}

    def hear(self, topic: Topic, message: Any, losses: Losses) -> None:
        static = topic.name.endswith("_static")
        for key, item in transforms(topic, message):
            link, first = self._links.get(key, (None, None))
            if link and not static:
                link.changes = link.changes or item.transform != first
                continue
            with losses.counting(f"transforms on {topic.name}"):
                if not key[1] or not key[2] or key[1] == key[2]:
                    raise InputError(f"one is {key[1]!r}→{key[2]!r}, expected two frames")
                if len(self._links) >= MAX_LINKS:
                    raise InputError(f"there are over {MAX_LINKS} links, which is the limit")
                pose = from_pose(item.transform.translation, item.transform.rotation)
                self._links[key] = Link(*key[1:], pose, None if static else topic), item.transform

    def tree(self, beside: str) -> "Tree":
        """Robots that share a bag have a tf each, so those in the namespaces of the topic `beside` come first."""
        ours = {key for key in self._links if beside.startswith(key[0].name.rpartition("/")[0] + "/")}
        usual = {key for key in ours if key[0].name.endswith(("/tf", "/tf_static"))}
        return Tree([link for key, (link, _) in self._links.items() if key in (usual or self._links)])


class Tree:
    def __init__(self, links: list[Link]) -> None:
        self.links, self._steps = links, defaultdict[str, list[tuple[str, Step]]](list)
        for link in links:
            self._steps[link.parent].append((link.child, Step(link, True)))
            self._steps[link.child].append((link.parent, Step(link, False)))

    @property
    def frames(self) -> list[str]:
        return sorted(self._steps)

    def route(self, start: str, end: str, avoiding: str | None = None) -> list[Step] | None:
        """The shortest, whose product is start_from_end."""
        came: dict[str, tuple[str, Step] | None] = {start: None}
        queue = deque([start])
        while queue and end not in came:
            for frame, step in self._steps.get(here := queue.popleft(), ()):
                if frame not in came and frame != avoiding:
                    came[frame] = here, step
                    queue.append(frame)
        if end not in came:
            return None
        steps = []
        while back := came[end]:
            end, step = back
            steps.append(step)
        return steps[::-1]

    def above(self, frame: str) -> list[Link]:
        """The links on which a frame hangs, nearest first. Two publishers may give it two parents."""
        frames, seen, links = [frame], {frame}, []
        for here in frames:
            for parent, step in self._steps.get(here, ()):
                if not step.down:
                    links.append(step.link)
                    frames += [parent] * (parent not in seen)
                    seen.add(parent)
        return links
