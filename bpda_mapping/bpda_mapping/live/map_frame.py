"""Our map frame: what it is called, and where it hangs in tf."""

from collections import OrderedDict
from typing import NamedTuple

from bpda_core.frame_names import name_beside_localiser
from bpda_mapping.live.cdr import Link
from bpda_mapping.live.tree import Tree

REMEMBERED = 20_000  # links that we sent. Their echoes wait in the middleware's queue, and then in ours.


class Role(NamedTuple):
    name: str  # of our frame
    beside: bool  # whether our frame is a child of odom, since odom's parent is another node's to publish
    localiser_frame: str  # that node's frame, or "" while tf does not have it


class MapFrame:
    """A frame has one parent. So we publish `map`→`odom` only on a robot where nobody else does.

    The `tree` holds the links of other nodes only, and never forgets a frame. So we do not take the transform back
    from a localiser that has stopped.
    """

    def __init__(self, tree: Tree, wanted_name: str, namespace: str) -> None:
        self._tree = tree
        self._wanted_name = wanted_name
        self._namespace = namespace
        self._sent: OrderedDict[int, None] = OrderedDict()
        self.expects_localiser = False

    def role(self, odom: str, base: str) -> Role:
        above_odom = self._tree.ancestors(odom)[1:]
        taken = {odom, *above_odom, *self._tree.ancestors(base)}
        if above_odom:
            localiser_frame = above_odom[0]
        elif self._wanted_name in taken:  # odometry is given in that frame, or it leads straight to the base
            localiser_frame = self._wanted_name
        elif self.expects_localiser:
            localiser_frame = ""
        else:
            return Role(self._wanted_name, False, "")
        return Role(name_beside_localiser(self._wanted_name, self._namespace, taken), True, localiser_frame)

    def note_sent(self, link: Link) -> None:
        self._sent[hash(link)] = None
        if len(self._sent) > REMEMBERED:
            self._sent.popitem(last=False)

    def has_sent(self, link: Link) -> bool:
        """Humble's rclpy does not say who published a message, so ours are known by their content."""
        return hash(link) in self._sent
