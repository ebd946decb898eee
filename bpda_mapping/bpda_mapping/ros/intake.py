"""The mapping node's input: its topics in, frames out."""

from collections.abc import Callable
from time import monotonic
from typing import Any

from bpda_interfaces.msg import Sight
from nav_msgs.msg import Odometry
from tf2_msgs.msg import TFMessage
from vision_msgs.msg import Detection3DArray

from bpda_core.errors import InputError
from bpda_core.incoming import SECOND
from bpda_core.ros import wire
from bpda_core.ros.component import Component, Gate
from bpda_core.ros.inlet import QUIET, Inlet
from bpda_core.silhouette import SIGHTS
from bpda_mapping.live import cdr
from bpda_mapping.ros.options import MappingOptions
from bpda_mapping.ros.synchroniser import Joined, Synchroniser
from bpda_mapping.ros.transforms import Transforms

DETECTIONS = 2_000  # messages that may wait: about a minute's
QUEUE = 10_000  # messages of odometry, and of tf, that may wait: about a minute's
RESTS = 0.05, 0.02  # seconds between two looks at a stream of odometry and tf: usually, and if the pose is wanted


class Intake:
    def __init__(
        self,
        node: Component,
        options: MappingOptions,
        transforms: Transforms,
        synchroniser: Synchroniser,
        arrived: Callable[[], None],
    ) -> None:
        self._health, self._options = node.health, options
        self._transforms, self._synchroniser = transforms, synchroniser
        self._static = node.inlet(TFMessage, "/tf_static", arrived, 100, latched=True)
        self._gate, self._timer, self._received = Gate(), node.every(RESTS[0], arrived), 0
        self._moving = [node.inlet(TFMessage, "/tf", arrived, QUEUE, gate=self._gate)]
        if options.odometry != "tf":
            self._moving.append(node.inlet(Odometry, "odom", arrived, QUEUE, gate=self._gate))
        self.detections = node.inlet(Detection3DArray, "detections", arrived, DETECTIONS)
        self._sights = node.inlet(Sight, f"{self.detections.name}/{SIGHTS}", arrived, DETECTIONS)
        self._moved_at = monotonic()

    def drain(self) -> None:
        for inlet in (self._static, self.detections, self._sights, *self._moving):
            inlet.drain()

    def rest(self, briefly: bool) -> None:
        """After all the work. While odometry and tf keep coming they wake nobody, unless detections wait for them."""
        before, self._received = self._received, sum(inlet.received for inlet in self._moving)
        self._gate.is_open = before == self._received or bool(self._synchroniser.waiting)
        if self._gate.is_open:
            self._timer.cancel()
        else:
            self._timer.timer_period_ns = round(RESTS[briefly] * SECOND)
            self._timer.reset()

    def step(self) -> Joined | bool:
        """Do a little work. Returns a frame, or whether there may be more to do.

        Under a backlog, odometry is read only as far as the next detections need, since tf forgets.
        """
        synchroniser = self._synchroniser
        if synchroniser.joined:
            return synchroniser.joined.popleft()
        moving = [inlet for inlet in self._moving if len(inlet)]
        if len(self._static):
            moving = [self._static]
        elif len(self._sights):
            moving = [self._sights]
        elif len(self.detections) and not (moving and synchroniser.waiting):
            moving = [self.detections]
        for inlet in moving:
            self._read(inlet)
        synchroniser.join()
        return bool(moving or synchroniser.joined)

    def problems(self) -> list[str]:
        """Why nothing is being mapped."""
        problems, transforms = [], self._transforms
        if silence := self.detections.silence(QUIET + 2 * self._synchroniser.lateness / SECOND):
            problems.append(f"no detections: {silence}")
        if monotonic() - self._moved_at > QUIET:
            causes = []
            if self._options.odometry != "tf" and (transforms.on_topic or not transforms.sensor):
                causes.append(self._moving[1].silence() or f"no message on {self._moving[1].name} can be used")
            if not transforms.on_topic:
                causes.append(f"tf has nothing new from {transforms.odom!r} to the robot")
            problems.append(f"no odometry: {', and '.join(causes)}")
        elif late := [item for item in self._synchroniser.waiting if monotonic() - item.since > 1]:
            problems.append(f"detections are waiting: {late[0].reason}")
        return problems

    def _read(self, inlet: Inlet) -> None:
        if inlet is self.detections:
            if (message := inlet.pop(wire.read)) is not None:
                self._try("detections", self._synchroniser.add_detections, message)
        elif inlet is self._sights:
            if (message := inlet.pop(wire.read)) is not None:
                self._try(SIGHTS, self._synchroniser.sights.add, message)
        elif inlet in (self._static, self._moving[0]):
            for link in inlet.pop(cdr.read_tf) or ():
                self._try("tf", self._transforms.add_tf, link, inlet is self._static)
        else:
            for link in inlet.pop(cdr.read_odometry) or ():
                self._try("odometry", self._transforms.add_odometry, link)

    def _try(self, what: str, add: Callable[..., list[int] | None], *arguments: Any) -> None:
        try:
            if times := add(*arguments):
                self._synchroniser.add_stops(times)
                self._moved_at = monotonic()
        except InputError as error:
            self._health.drop(what, str(error))
