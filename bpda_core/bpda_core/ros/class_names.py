"""Names for the classes that a detector sends as numbers: those that the user gave, or else its node's own."""

from __future__ import annotations

from time import monotonic
from typing import Any

from rcl_interfaces.srv import GetParameters

from bpda_core.classes import is_number, name_of, read_names
from bpda_core.ros.component import Component

PATIENCE = 2.0  # seconds for which detections wait for the names; a later answer names those that follow
UNDISCOVERED = "_NODE_NAME_UNKNOWN_"  # a publisher may be known before its node is


class ClassNames:
    """Version 2 of depthai's driver sends numbers, and holds its model's names in the parameter `nn.i_label_map`.

    Make this while configuring. `given` is as `read_names` takes it, or empty.
    """

    def __init__(self, node: Component, topic: str, given: str) -> None:
        self.names = read_names(given) if given else ()
        self._node = node
        self._topic = node.resolve_topic_name(topic)
        self._settled = bool(self.names)
        self._deadline: float | None = None
        self._client: Any = None
        self._parameter = ""
        self._answer: Any = None
        node.undo(self._hang_up)

    def name_of(self, class_id: str) -> str:
        return name_of(class_id, self.names)

    def must_wait(self, array: Any) -> bool:
        """Whether names may yet come for these detections. The first with a numbered class makes us ask."""
        if self._settled:
            return False
        if self._deadline is None:
            if not any(is_number(result.hypothesis.class_id) for one in array.detections for result in one.results):
                return False
            self._deadline = monotonic() + PATIENCE
        if self._answer is None:
            self._ask()
        if self._answer is not None and self._answer.done():
            self._settle([name for value in self._answer.result().values for name in value.string_array_value])
        return not self._settled and monotonic() < self._deadline

    def _ask(self) -> None:
        if self._client is None:
            publishers = self._node.get_publishers_info_by_topic(self._topic)
            if not publishers or publishers[0].node_name == UNDISCOVERED:
                return
            driver = f"{publishers[0].node_namespace.rstrip('/')}/{publishers[0].node_name}"
            # Each of its networks publishes under its own name, which is `nn` for the main one.
            network = self._topic.split("/")[-2] if self._topic.startswith(f"{driver}/") else "nn"
            self._parameter = f"{network}.i_label_map"
            self._client = self._node.create_client(GetParameters, f"{driver}/get_parameters")
        elif self._client.service_is_ready():
            self._answer = self._client.call_async(GetParameters.Request(names=[self._parameter]))

    def _settle(self, names: list[str]) -> None:
        self.names = tuple(names)
        self._settled = True
        self._hang_up()
        if names:
            self._node.get_logger().info(f"{self._topic}: its publisher's {self._parameter} names {len(names)} classes")
        else:
            self._node.get_logger().info(f"{self._topic}: its publisher does not name its classes; `classes` does")

    def _hang_up(self) -> None:
        if self._client is not None:
            self._node.destroy_client(self._client)
            self._client = None
