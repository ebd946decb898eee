"""Where a bag's odometry comes from, and how the frames of its detections hang on it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from bpda.readers.bag import messages
from bpda.readers.bag.records import Topic
from bpda.readers.bag.survey import Survey
from bpda.readers.bag.tree import Link, Step, Tree
from bpda.readers.choices import Choices
from bpda_core.errors import InputError
from bpda_core.incoming import frame_name

BASE = "base_link"  # for odometry that names no body, as on the nodes
NEEDED = "no odometry: it needs nav_msgs/Odometry, geometry_msgs/PoseStamped, or tf from a frame such as odom"


class Odometry(NamedTuple):
    source: Topic | Link
    odom: str  # its fixed frame
    body: str  # the frame whose poses it gives; empty if it does not say

    @property
    def name(self) -> str:
        return self.source.name if isinstance(self.source, Topic) else f"tf {self.odom}→{self.body}"


class Route(NamedTuple):
    """How to reach a frame."""

    from_body: bool  # or else from the odometry's fixed frame
    steps: list[Step]

    @property
    def rigid(self) -> bool:
        return self.from_body and not any(step.link.changes for step in self.steps)

    @property
    def carried(self) -> bool:
        """Whether the frame moves with the robot."""
        return self.rigid or any(step.link.changes and step.down for step in self.steps)


class Rig(NamedTuple):
    odometry: Odometry
    sensor: Route  # to the frame that the detections are seen from
    routes: dict[str, Route]  # to each frame of detections that can be reached

    @property
    def moving(self) -> set[Link]:
        return {step.link for route in self.routes.values() for step in route.steps if step.link.changes}


def find_odometry(survey: Survey, tree: Tree, frame: str, wish: str | None) -> Odometry | None:
    """`frame` is that of the detections. `wish` is a topic, the odometry's frame in tf, or `tf`."""
    topics, poses = survey.topics(messages.ODOMETRY), survey.topics(*messages.POSES)
    named = [topic for topic in topics + poses if wish and topic.name == "/" + wish.lstrip("/")]
    if named or (topics and not wish):
        return _on_topic(survey, survey.only(named or topics, "odometry", "--odometry"))
    above, sent = [link for link in tree.above(frame) if link.topic], [link for link in tree.links if link.topic]
    if wish and wish != "tf":
        links = _from(above, frame_name(wish)) or _from(sent, frame_name(wish))
        if not links:
            raise survey.lacking(f"--odometry is {wish}, which is no topic of poses, and no parent of a frame in /tf")
    elif not (links := _from(above, None) or _from(sent, None)):
        links = [link for link in above if link.changes and not link.parent.startswith("base")]
        options = [link.parent for link in links] + [topic.name for topic in poses if not wish]
        if len(options) > 1:
            found = ", ".join(options[:20])
            raise InputError(f"{survey.bag.path}: odometry may be any of {found}; choose with --odometry TOPIC|FRAME")
        if not links:
            return _on_topic(survey, poses[0]) if options else None
    if len(parents := sorted({link.parent for link in links})) > 1:
        raise InputError(f"{survey.bag.path}: tf has {', '.join(parents[:20])}; choose with --odometry FRAME")
    link = min(links, key=lambda link: (not link.changes, not link.child.endswith(BASE)))
    return Odometry(link, link.parent, link.child)


def build_rig(survey: Survey, tree: Tree, odometry: Odometry, frames: Sequence[str], choices: Choices) -> Rig:
    """`frames` are those of the detections, the most used first."""
    routes = {frame: route for frame in frames if (route := _route(tree, odometry, frame))}
    carried = [frame for frame in frames if frame not in routes or routes[frame].carried]
    if choices.mount is not None:
        if len(carried) > 1:
            found = " and ".join(map(repr, carried[:5]))
            raise InputError(f"{survey.bag.path}: detections are in {found}, but --mount can place only one sensor")
        sensor = Route(True, [Step(Link(odometry.body, "sensor", choices.mount), True)])
        return Rig(odometry, sensor, routes | dict.fromkeys(carried, sensor))
    if frames and not routes:
        body = f"{odometry.name} gives the pose of {odometry.body!r}"
        if not odometry.body:
            body = f"{odometry.name} does not say whose pose it gives"
        seen = f"the detections are in {frames[0]!r}" if frames[0] else "the detections' frame_id is empty"
        known = f"tf has {', '.join(tree.frames[:20])}" if tree.frames else "there is no tf"
        raise InputError(
            f"{survey.bag.path}: {body}, {seen}, and nothing links the two ({known}); give the sensor's pose as "
            '--mount, or --mount "0 0 0" if they are one'
        )
    return Rig(odometry, next((route for route in routes.values() if route.carried), Route(True, [])), routes)


def pose_parts(message: Any) -> tuple[Any, Any]:
    """The position and the orientation of any message of odometry."""
    if hasattr(message, "transform"):
        return message.transform.translation, message.transform.rotation
    pose = getattr(message.pose, "pose", message.pose)
    return pose.position, pose.orientation


def frames_named(message: Any) -> tuple[str, str]:
    return frame_name(message.header.frame_id), frame_name(getattr(message, "child_frame_id", ""))


def _on_topic(survey: Survey, topic: Topic) -> Odometry:
    if topic not in survey.first:
        raise survey.lacking(f"no message on {topic.name} can be read as its type")
    return Odometry(topic, *frames_named(survey.first[topic]))


def _from(links: list[Link], parent: str | None) -> list[Link]:
    """Those from a frame, or from any that is named as odometry's are."""
    return [link for link in links if (link.parent == parent if parent else "odom" in link.parent.rpartition("/")[2])]


def _route(tree: Tree, odometry: Odometry, frame: str) -> Route | None:
    is_odometry = isinstance(odometry.source, Topic) and odometry.source.kind == messages.ODOMETRY
    body, odom = odometry.body or BASE * is_odometry, odometry.odom or "odom"
    if frame and body and (steps := tree.route(body, frame, avoiding=odom)) is not None:
        return Route(True, steps)
    steps = tree.route(odom, frame)
    return None if steps is None else Route(False, steps)
