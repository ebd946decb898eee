"""A few seconds of a running system, as plain data."""

from dataclasses import dataclass, field
from statistics import median
from typing import Any, NamedTuple

ODOMETRY, DETECTIONS = "nav_msgs/msg/Odometry", "vision_msgs/msg/Detection3DArray"
IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
NODES = ("mapping", "backend", "perception")
FASTER = "for a fuller map, use a smaller model or a GPU"
DEFAULTS = {  # the parameters that matter here, as they are when a node does not say
    "use_sim_time": False,
    "odometry": "auto",
    "odom_frame": "odom",
    "base_frame": "base_link",
    "map_frame": "map",
    "max_delay": 5.0,
}


@dataclass
class Stream:
    """The messages of a topic, or the transforms between two frames."""

    name: str
    type: str = ""  # that is expected
    stamps: list[float] = field(default_factory=list)
    arrivals: list[float] = field(default_factory=list)  # by this machine's clock
    frame: str = ""
    child: str = ""
    static: bool = False

    @property
    def age(self) -> float:
        return median(arrival - stamp for arrival, stamp in zip(self.arrivals, self.stamps, strict=True))


class Publisher(NamedTuple):
    node: str
    type: str
    latched: bool = False


class Clash(NamedTuple):
    """A subscriber that hears nothing of a publisher."""

    topic: str
    publisher: str
    subscriber: str
    reason: str


class Status(NamedTuple):
    level: int  # as in diagnostic_msgs: 0 is well, 1 a warning, 2 an error
    message: str
    state: str
    lateness: float = 0.0  # of mapping's detections, in seconds


@dataclass
class Survey:
    namespace: str  # without a last slash
    seconds: float
    odometry: Stream
    detections: Stream
    nodes: list[str] = field(default_factory=list)
    parameters: dict[str, dict[str, Any]] = field(default_factory=dict)  # of our nodes, by their short names
    statuses: dict[str, Status] = field(default_factory=dict)  # by full names
    camera: list[Stream] = field(default_factory=list)  # what perception subscribes to
    publishers: dict[str, list[Publisher]] = field(default_factory=dict)  # of every topic
    clashes: list[Clash] = field(default_factory=list)
    clock: list[float] = field(default_factory=list)
    links: dict[tuple[str, str], Stream] = field(default_factory=dict)  # by parent and child

    def setting(self, name: str, node: str = "mapping") -> Any:
        return self.parameters.get(node, {}).get(name, DEFAULTS[name])

    def runs(self, node: str) -> bool:
        return f"{self.namespace}/{node}" in self.nodes

    @property
    def on_topic(self) -> bool:
        return bool(self.odometry.stamps) and self.setting("odometry") != "tf"

    @property
    def odom_frame(self) -> str:
        return (self.on_topic and self.odometry.frame) or self.setting("odom_frame")

    @property
    def base_frame(self) -> str:
        return (self.on_topic and self.odometry.child) or self.setting("base_frame")

    @property
    def motion(self) -> Stream | None:
        """The odometry that mapping would use."""
        if self.on_topic or self.setting("odometry") == "topic":
            return self.odometry if self.on_topic else None
        return next((link for link in self.links.values() if link.frame == self.odom_frame and not link.static), None)
