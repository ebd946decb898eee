"""Other localisers on the robot, and what the node says of them."""

from typing import Any

from bpda_core.ros.component import Component
from bpda_mapping.live.map_frame import Role
from bpda_mapping.ros.options import MappingOptions
from bpda_mapping.ros.transforms import Transforms

UNNAMED = "_NODE_NAME_UNKNOWN_"  # an endpoint whose node has not been discovered yet


class Localisers:
    """AMCL publishes nothing until it has an initial pose. Meanwhile a `map`→`odom` of ours would let Nav2 drive on a
    pose that has nothing to do with its map. So a localiser is also looked for in the graph of nodes.
    """

    def __init__(self, node: Component, options: MappingOptions, transforms: Transforms) -> None:
        self._node = node
        self._options = options
        self._transforms = transforms
        self._found = ""
        self._announced: Role | None = None

    def look(self) -> None:
        if self._options.publish_tf == "auto" and not self._transforms.role.beside:
            self._found = min(self._localiser_nodes(), default="")
            self._transforms.map_frame.expects_localiser = bool(self._found)
        role = self._transforms.role
        if role != self._announced and not self._transforms.is_listening:
            self._announced = role
            self._node.get_logger().info(self._in_words(role))

    def problems(self) -> list[str]:
        if not self._found or self._transforms.role.localiser_frame:
            return []
        return [
            f"{self._found} seems to be a localiser, but gives {self._transforms.odom!r} no parent yet; "
            "send it an initial pose, or set publish_tf to true if it never will"
        ]

    def _localiser_nodes(self) -> set[str]:
        """A localiser takes initial poses and publishes tf. A bridge also passes initial poses on."""
        node = self._node
        takers = self._owners(node.get_subscriptions_info_by_topic("/initialpose"))
        givers = self._owners(node.get_publishers_info_by_topic("/initialpose"))
        return (takers - givers) & self._owners(node.get_publishers_info_by_topic("/tf"))

    def _owners(self, endpoints: list[Any]) -> set[str]:
        """But for ourselves, and the mapping nodes of other robots."""
        others = [each for each in endpoints if each.node_name not in (UNNAMED, self._node.get_name())]
        return {f"{each.node_namespace.rstrip('/')}/{each.node_name}" for each in others}

    def _in_words(self, role: Role) -> str:
        odom = self._transforms.odom
        if not role.beside:
            return f"the map frame is {role.name!r}: we publish {role.name!r}→{odom!r}"
        hung = f"our map frame is {role.name!r}, a child of {odom!r}"
        if role.localiser_frame:
            return f"{role.localiser_frame!r} is another node's frame, and goals are given in it; {hung}"
        return f"the parent of {odom!r} is left to {self._found or 'another node'}; {hung}"
