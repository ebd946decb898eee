"""One stream of images, raw or compressed, whichever is published."""

from __future__ import annotations

from typing import Any, Callable

from sensor_msgs.msg import CompressedImage, Image

from bpda_core.ros.inlet import Inlet

DEPTH = 10  # of the queues, which are emptied at once


class Feed:
    """A camera compresses only for subscribers, so just one form is taken: the first that has a publisher."""

    def __init__(self, node: Any, topic: str, compressed: bool, deliver: Callable[[str, str, Any], None]) -> None:
        self._node, self._topic, self._deliver = node, topic, deliver
        base = node.resolve_topic_name(topic)  # so that remapping the raw topic moves the others too
        suffixes = ("/compressedDepth", "/compressed") if topic == "depth" else ("/compressed",)
        self._forms = [(base + suffix, CompressedImage) for suffix in suffixes]
        self._forms.insert(len(self._forms) if compressed else 0, (topic, Image))
        self._form = self._forms[0]
        self.inlet, self.received, self.published = self._open(), 0, False
        node.undo(lambda: self.inlet.close())
        node.every(0.2, self._follow)

    def _follow(self) -> None:
        published = [form for form in self._forms if self._node.get_publishers_info_by_topic(form[0])]
        wanted, self.published = next(iter(published), self._form), bool(published)
        if wanted != self._form:
            self.inlet.close()
            self._form = wanted
            self.inlet = self._open()
        self.inlet.follow_publishers()

    def _open(self) -> Inlet:
        return Inlet(self._node, self._form[1], self._form[0], self._node.guarded(self._arrived), DEPTH, False)

    def _arrived(self) -> None:
        while len(self.inlet):
            if message := self.inlet.pop():
                self.received, self.published = self.received + 1, True
                self._deliver(self._topic, self.inlet.name, message)
