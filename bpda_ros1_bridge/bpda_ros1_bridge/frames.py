"""The bytes on the socket: a fixed head, a name, and a payload in ROS 1's serialisation."""

from __future__ import annotations

import socket
import struct
from enum import IntEnum
from typing import NamedTuple

MAGIC = b"BPDA"
VERSION = 1  # of this layout, the channels and the services
MAX_PAYLOAD = 64 * 2**20  # a 4K colour image is 24 MiB
STALL_MICROSECONDS = 10_000_000
HEAD = struct.Struct("<4sBBBI")  # magic, version, kind, bytes of name, bytes of payload


class Kind(IntEnum):
    HELLO = 0
    MESSAGE = 1
    LATCHED = 2
    CALL = 3
    REPLY = 4


class Frame(NamedTuple):
    kind: Kind
    name: str
    payload: bytes = b""


class FrameError(ValueError):
    """The stream cannot be read on from here."""


def write(stream: socket.socket, frame: Frame) -> None:
    name = frame.name.encode("ascii")
    stream.sendall(HEAD.pack(MAGIC, VERSION, frame.kind, len(name), len(frame.payload)) + name + frame.payload)


def read(stream: socket.socket, limit: int = MAX_PAYLOAD) -> Frame:
    """The next frame, judged by its head before any of its payload is read. EOFError if the stream ends."""
    magic, version, kind, name_size, size = HEAD.unpack(_exactly(stream, HEAD.size, between_frames=True))
    if magic != MAGIC:
        raise FrameError(f"a frame starts with {magic!r}, expected {MAGIC!r}")
    if version != VERSION:
        raise FrameError(f"the other half speaks version {version}, this one {VERSION}: install both from one release")
    if kind > max(Kind):
        raise FrameError(f"a frame is of unknown kind {kind}")
    if size > limit:
        raise FrameError(f"a frame holds {size} bytes, expected at most {limit}")
    name = _exactly(stream, name_size).decode("latin-1")
    if not (name.isascii() and name.isprintable()):
        raise FrameError(f"a frame is named {name!a}, expected printable ASCII")
    return Frame(Kind(kind), name, _exactly(stream, size))


def limit_stalls(stream: socket.socket) -> None:
    """Wait for ever for a frame, and to write one, but not for the rest of a frame that has begun."""
    stream.settimeout(None)
    stream.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", *divmod(STALL_MICROSECONDS, 10**6)))


def _exactly(stream: socket.socket, size: int, between_frames: bool = False) -> bytes:
    parts: list[bytes] = []
    while size:
        try:
            parts.append(stream.recv(size, socket.MSG_WAITALL))
        except BlockingIOError:
            if between_frames and not parts:
                continue
            raise FrameError(f"a frame stopped {size} bytes short") from None
        if not parts[-1]:
            raise EOFError
        size -= len(parts[-1])
    return b"".join(parts)
