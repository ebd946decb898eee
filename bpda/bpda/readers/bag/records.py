"""What the three kinds of file have in common."""

import bz2
import sys
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, BinaryIO, NamedTuple

import lz4.frame

from bpda_core.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

MAX_RECORD = 1_000_000_000  # bytes of one message or chunk, packed or not
MAX_TOPICS = 10_000
ZSTD = b"\x28\xb5\x2f\xfd"
CUT_OFF, DAMAGED = "is cut off or was never closed", "is damaged in places"
_UNPACKERS: dict[str, Any] = {
    "bz2": bz2.BZ2Decompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "zstd": zstd.ZstdDecompressor,
}


class Topic(NamedTuple):
    name: str
    kind: str  # its type, as ROS 2 spells it
    ros1: bool  # whether its messages are in ROS 1's encoding


class Record(NamedTuple):
    topic: Topic
    data: bytes
    definition: bytes = b""  # of its type, if the file has it


class Unreadable(Exception):
    """A record that ends early, or makes no sense."""


@dataclass
class Notes:
    """What a scan finds besides messages."""

    topics: set[Topic] = field(default_factory=set)
    faults: Counter[str] = field(default_factory=Counter)

    def topic(self, name: bytes, kind: bytes, encoding: bytes) -> Topic:
        text, spelt, form = (word[:300].decode(errors="replace") for word in (name, kind, encoding))
        spelt = spelt.replace("/msg/", "/").replace("tf/tfMessage", "tf2_msgs/TFMessage").replace("/", "/msg/", 1)
        spelt = spelt if form in ("cdr", "ros1") else f"{spelt} in {form}"
        topic = Topic("/" + text.lstrip("/"), spelt, form == "ros1")
        self.topics.add(topic)
        if len(self.topics) > MAX_TOPICS:
            raise InputError(f"over {MAX_TOPICS} topics, which is the limit")
        return topic


def read_most(file: BinaryIO, size: int) -> bytes:
    """So many bytes, or those that are left."""
    if size > 2**20:  # `read` takes the memory first, and a damaged length may be any
        here = file.tell()
        size = min(size, file.seek(0, 2) - file.seek(here))
    if size > MAX_RECORD:
        raise InputError(f"a message or chunk of {size / 1e6:.0f} MB, expected at most {MAX_RECORD / 1e6:.0f} MB")
    return file.read(size)


def read_all(file: BinaryIO, size: int) -> bytes:
    if len(data := read_most(file, size)) < size:
        raise Unreadable
    return data


def sized(file: BinaryIO) -> bytes:
    """Bytes after their count."""
    return read_all(file, int.from_bytes(read_all(file, 4), "little"))


def unpack(data: bytes, compression: str, size: int = 0) -> bytes:
    """As much as can be had of data that may be cut off, up to `size` bytes if that is known."""
    if compression in ("", "none"):
        return data
    if compression not in _UNPACKERS:
        raise InputError(f"a chunk is compressed with {compression[:20]!r}, expected {', '.join(_UNPACKERS)} or none")
    unpacker, parts, left = _UNPACKERS[compression](), [], min(size or MAX_RECORD, MAX_RECORD)
    try:
        while left and not unpacker.eof and (part := unpacker.decompress(data, min(left, 2**24))):
            data, left = b"", left - len(part)
            parts.append(part)
    except (OSError, RuntimeError, zstd.ZstdError):
        raise Unreadable from None
    return b"".join(parts)
