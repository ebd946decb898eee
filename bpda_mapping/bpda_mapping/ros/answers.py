"""The messages in which the services answer."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np
from bpda_interfaces import msg
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, Vector3
from vision_msgs.msg import ObjectHypothesis

from bpda_core.doubts import Doubt
from bpda_core.geometry import Array
from bpda_core.objects import ObjectMap
from bpda_core.ros.conversions import many, to_header, to_point, to_quaternion, vectors
from bpda_mapping.live.turns import Turns

BELIEFS = 5  # classes listed for each object
BATCH = 64  # objects whose messages are made in one spell


def object_messages(objects: ObjectMap, rows: Array, distances: Array, turns: Turns | None = None) -> list[Any]:
    names, found = np.array(objects.classes, object), []
    for first in range(0, len(rows), BATCH):
        if turns:
            turns.give_way()
        found += _objects(objects, names, rows[first : first + BATCH], distances[first : first + BATCH])
    return found


def send_in_turns(send: Callable[[], None], objects: list[Any], turns: Turns) -> None:
    """rclpy converts the objects one by one, and then holds the interpreter until the answer is sent."""
    for one in objects[:-1:BATCH]:
        one._belief = _Pausing(one.belief, turns.give_way)
    objects[-1]._belief = _Pausing(objects[-1].belief, turns.await_gap)
    send()
    while objects:  # to free them takes long too
        turns.give_way()
        del objects[-BATCH:]


class _Pausing(list[Any]):
    """Pauses whoever reads it."""

    def __init__(self, items: list[Any], pause: Callable[[], None]) -> None:
        super().__init__(items)
        self._pause = pause

    def __iter__(self) -> Iterator[Any]:
        self._pause()
        return super().__iter__()


def _objects(objects: ObjectMap, names: Array, rows: Array, distances: Array) -> list[Any]:
    ranked = rows[:, None], np.argsort(-objects.beliefs[rows], axis=1, kind="stable")[:, :BELIEFS]
    listed = (objects.beliefs[ranked] > 0) | (objects.beliefs.shape[1] == len(names))
    classes, shares = names[objects.believed[ranked][listed]], objects.beliefs[ranked][listed]
    beliefs = iter(many(ObjectHypothesis, class_id=classes.tolist(), score=shares.tolist()))
    seconds, micro = np.divmod((objects.last_seen[rows].clip(0, 2**31 - 1) * 1e6).round().astype(np.int64), 10**6)
    return many(
        msg.Object,
        id=objects.ids[rows].tolist(),
        label=names[objects.labels[rows]].tolist(),
        position=vectors(Point, objects.positions[rows]),
        covariance=objects.covariances[rows].reshape(-1, 9),
        size=vectors(Vector3, objects.sizes[rows]),
        confidence=objects.confidences[rows].tolist(),
        count=objects.counts[rows].tolist(),
        belief=[[*islice(beliefs, count)] for count in listed.sum(1).tolist()],
        distance=distances.tolist(),
        last_seen=many(Time, sec=seconds.tolist(), nanosec=(1000 * micro).tolist()),
        gone=objects.absent[rows].tolist(),
        orientation=vectors(Quaternion, objects.orientations[rows]),
    )


def goal_message(frame: str, pose: Array) -> Any:
    """Its stamp is zero, which tf takes for the latest, so a goal does not go out of date."""
    where = Pose(position=to_point(pose[:3]), orientation=to_quaternion(pose[3:]))
    return PoseStamped(header=to_header(0, frame), pose=where)


def doubt_message(frame: str, doubt: Doubt) -> Any:
    fields: dict[str, Any] = doubt._asdict() | {"ids": list(doubt.ids), "position": to_point(doubt.position)}
    return msg.Doubt(goal=goal_message(frame, fields.pop("pose")), **fields)
