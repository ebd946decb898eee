"""Large nested messages as plain objects, which rosbags reads and writes several times faster than rclpy.

They have the fields of the ROS message, with NumPy arrays for arrays of numbers. Any object with those can be written,
and a publisher takes the bytes.
"""

from __future__ import annotations

import re
import struct
from functools import lru_cache
from importlib import import_module
from types import SimpleNamespace
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from bpda_core.ros.background import PacedList, in_background
from bpda_core.ros.conversions import type_name

_STORE = get_typestore(Stores.EMPTY)
_PRIMITIVES = {"double": "float64", "float": "float32", "boolean": "bool", "octet": "byte"}


def read(data: bytes, kind: Any) -> Any:
    try:
        return _STORE.deserialize_cdr(data, _registered(kind))
    except (SerdeError, AssertionError, IndexError, struct.error) as error:
        raise ValueError(str(error) or "it has the wrong length") from None


def write(message: Any, kind: Any) -> bytes:
    if in_background():
        message = SimpleNamespace(**{k: PacedList(v) if isinstance(v, list) else v for k, v in vars(message).items()})
    return bytes(_STORE.serialize_cdr(message, _registered(kind)))


def point(x: float, y: float, z: float) -> Any:
    return SimpleNamespace(x=x, y=y, z=z)


def pose(x: float, y: float, z: float, qx: float = 0.0, qy: float = 0.0, qz: float = 0.0, qw: float = 1.0) -> Any:
    return SimpleNamespace(position=point(x, y, z), orientation=SimpleNamespace(x=qx, y=qy, z=qz, w=qw))


@lru_cache(maxsize=None)
def _registered(kind: Any) -> str:
    """The definition is taken from the installed class, so it is the one that the other nodes use."""
    lines = []
    for field, declared in kind.get_fields_and_field_types().items():
        declared = re.sub(r"sequence<([\w/]+)(, \d+)?>", r"\1[]", declared)
        item, bracket, length = declared.partition("[")
        package, _, name = item.rpartition("/")
        if package:
            _registered(getattr(import_module(f"{package}.msg"), name))
        lines.append(f"{_PRIMITIVES.get(item, item)}{bracket}{length} {field}")
    _STORE.register(get_types_from_msg("\n".join(lines), type_name(kind)))
    return type_name(kind)
