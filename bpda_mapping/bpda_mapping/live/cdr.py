"""Odometry and tf as the bytes of their messages. They come hundreds of times a second, and this is tens of times
faster than to make message objects of them.
"""

import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from bpda_core.incoming import SECOND, frame_name

_START = 4  # bytes that name the encoding; fields are aligned from there
_LITTLE = b"\0\1\0\0"
_FORMATS = [tuple(struct.Struct(order + kind).unpack_from for kind in ("I", "iII", "7d", "36d")) for order in "><"]
_ODOMETRY_REST = (36 + 6 + 36) * 8  # bytes after the pose


class Link(NamedTuple):
    stamp: int
    parent: str
    child: str
    pose: Sequence[float]  # parent_from_child, as `x y z qx qy qz qw`
    variances: Sequence[float] = ()  # the diagonal of its covariance, if it is odometry


def read_tf(data: bytes, _: Any = None) -> list[Link]:
    """Of a tf2_msgs/TFMessage. Raises ValueError if it is none."""
    return _links(data, True)


def read_odometry(data: bytes, _: Any = None) -> list[Link]:
    """The one link that a nav_msgs/Odometry begins with."""
    return _links(data, False)


def read_header(data: bytes) -> tuple[int, str]:
    """The stamp and the frame of any message that begins with a header."""
    try:
        seconds, rest, size = _FORMATS[data[1]][1](data, _START)
    except (struct.error, IndexError):
        raise ValueError("it has the wrong length or encoding") from None
    return seconds * SECOND + rest, _name(data[_START + 12 : _START + 11 + size])


def tf(link: Link) -> bytes:
    body = struct.pack("<I", 1) + _header(link.stamp, link.parent)
    return _ending_in(body + bytes(-len(body) % 4) + _string(link.child), link.pose)


def pose_stamped(stamp: int, frame: str, pose: Sequence[float]) -> bytes:
    return _ending_in(_header(stamp, frame), pose)


def pose_with_covariance(stamp: int, frame: str, pose: Sequence[float], covariance: Sequence[float]) -> bytes:
    """A geometry_msgs/PoseWithCovarianceStamped."""
    return pose_stamped(stamp, frame, pose) + struct.pack("<36d", *covariance)


def _links(data: bytes, counted: bool) -> list[Link]:
    try:
        length, header, pose, covariance = _FORMATS[data[1]]
        at, links = _START + 4 * counted, []
        for _ in range(length(data, _START)[0] if counted else 1):
            seconds, rest, size = header(data, at)
            parent, at = data[at + 12 : at + 11 + size], (at + 15 + size) & -4
            (size,) = length(data, at)
            child, at = data[at + 4 : at + 3 + size], ((at + 7 + size) & -8) + _START
            links.append(Link(seconds * SECOND + rest, _name(parent), _name(child), pose(data, at)))
            at += 56
    except (struct.error, IndexError):
        raise ValueError("it has the wrong length or encoding") from None
    if counted:
        return links
    if len(data) < at + _ODOMETRY_REST:
        raise ValueError("it is cut short")
    return [Link(*links[0][:4], covariance(data, at)[::7])]


@lru_cache(maxsize=1024)
def _name(raw: bytes) -> str:
    return frame_name(raw.decode())


def _header(stamp: int, frame: str) -> bytes:
    return struct.pack("<iI", *divmod(min(max(stamp, 0), 2**31 * SECOND - 1), SECOND)) + _string(frame)


def _string(text: str) -> bytes:
    raw = text.encode() + b"\0"
    return struct.pack("<I", len(raw)) + raw


def _ending_in(body: bytes, pose: Sequence[float]) -> bytes:
    return _LITTLE + body + bytes(-len(body) % 8) + struct.pack("<7d", *pose)
