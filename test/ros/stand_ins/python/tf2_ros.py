"""For tests without a ROS install: the part of Humble's tf2_ros.Buffer that the nodes use.

test_tf_stand_in.py holds it equal to the real tf2.
"""

import math
from bisect import bisect_left

import numpy as np
import yaml
from geometry_msgs.msg import TransformStamped


class TransformException(Exception):
    pass


class LookupException(TransformException):
    pass


class ConnectivityException(TransformException):
    pass


class ExtrapolationException(TransformException):
    pass


class InvalidArgumentException(TransformException):
    pass


def _product(a, b):
    """Of two transforms, each a translation and a quaternion."""
    (t, (x, y, z, w)), (u, (p, q, r, s)) = a, b
    cx, cy, cz = 2 * (y * u[2] - z * u[1]), 2 * (z * u[0] - x * u[2]), 2 * (x * u[1] - y * u[0])
    shift = (
        t[0] + u[0] + w * cx + y * cz - z * cy,
        t[1] + u[1] + w * cy + z * cx - x * cz,
        t[2] + u[2] + w * cz + x * cy - y * cx,
    )
    turn = (
        w * p + x * s + y * r - z * q,
        w * q - x * r + y * s + z * p,
        w * r + x * q - y * p + z * s,
        w * s - x * p - y * q - z * r,
    )
    return shift, turn


def _inverse(a):
    t, (x, y, z, w) = a
    return _product(((0.0, 0.0, 0.0), (-x, -y, -z, w)), ((-t[0], -t[1], -t[2]), (0.0, 0.0, 0.0, 1.0)))


def _blend(a, b, share):
    t, u, p, q = map(np.array, (a[0], b[0], a[1], b[1]))
    q = -q if p @ q < 0 else q
    angle = math.acos(min(p @ q, 1.0))
    turn = p if angle < 1e-8 else (math.sin((1 - share) * angle) * p + math.sin(share * angle) * q) / math.sin(angle)
    return tuple((t + share * (u - t)).tolist()), tuple(turn.tolist())


class Buffer:
    def __init__(self, cache_time=None):
        self._span = cache_time.nanoseconds if cache_time else 10**10
        self._links = {}  # child: parent, stamps (None if static), transforms

    def set_transform(self, transform, authority):
        self._set(transform, static=False)

    def set_transform_static(self, transform, authority):
        self._set(transform, static=True)

    def all_frames_as_yaml(self):
        return yaml.safe_dump({child: {"parent": link[0]} for child, link in self._links.items()} or [])

    def lookup_transform(self, target_frame, source_frame, time):
        for frame in (target_frame, source_frame):
            if not frame or frame.startswith("/"):
                raise InvalidArgumentException(f'"{frame}" is no frame id')
            if frame not in self._links and all(link[0] != frame for link in self._links.values()):
                raise LookupException(f'"{frame}" does not exist')
        up, down = self._chain(source_frame), self._chain(target_frame)
        if up[-1] != down[-1]:
            raise ConnectivityException(f'"{target_frame}" and "{source_frame}" are in different trees')
        up, down = [f for f in up if f not in down], [f for f in down if f not in up]
        stamp = time.nanoseconds or min((self._links[f][1][-1] for f in up + down if self._links[f][1]), default=0)
        sides = []
        for chain in (down, up):
            sides.append(((0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)))
            for frame in chain:
                sides[-1] = _product(self._at(frame, stamp), sides[-1])
        result = TransformStamped(child_frame_id=source_frame)
        result.header.frame_id = target_frame
        result.header.stamp.sec, result.header.stamp.nanosec = divmod(stamp, 10**9)
        t, q = result.transform.translation, result.transform.rotation
        (t.x, t.y, t.z), (q.x, q.y, q.z, q.w) = _product(_inverse(sides[0]), sides[1])
        return result

    def _set(self, message, static):
        parent, child = (name.removeprefix("/") for name in (message.header.frame_id, message.child_frame_id))
        t, q = message.transform.translation, message.transform.rotation
        value = (t.x, t.y, t.z), (q.x, q.y, q.z, q.w)
        if not parent or not child or parent == child or not abs(sum(v * v for v in value[1]) - 1) < 0.01:
            return
        if static:
            self._links[child] = parent, None, [value]
            return
        stamp = message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
        _, stamps, values = self._links.get(child, (None, None, None))
        stamps, values = (stamps, values) if stamps else ([], [])
        self._links[child] = parent, stamps, values
        place = bisect_left(stamps, stamp)
        if stamps[place : place + 1] != [stamp]:
            stamps.insert(place, stamp)
            values.insert(place, value)
        expired = bisect_left(stamps, stamps[-1] - self._span)
        del stamps[:expired], values[:expired]

    def _chain(self, frame):
        chain = [frame]
        while chain[-1] in self._links:
            chain.append(self._links[chain[-1]][0])
            if len(chain) > 1000:
                raise LookupException("the tf tree has a loop")
        return chain

    def _at(self, frame, stamp):
        _, stamps, values = self._links[frame]
        if stamps is None:
            return values[0]
        if not stamps[0] <= stamp <= stamps[-1]:
            side = "past" if stamp < stamps[0] else "future"
            raise ExtrapolationException(f"Lookup would require extrapolation into the {side} for [{frame}]")
        after = bisect_left(stamps, stamp)
        if stamps[after] == stamp:
            return values[after]
        share = (stamp - stamps[after - 1]) / (stamps[after] - stamps[after - 1])
        return _blend(values[after - 1], values[after], share)
