"""A ROS 1 bag, format 2.0: records of a header and data, with the messages inside chunks."""

from collections.abc import Iterator
from io import BytesIO
from typing import BinaryIO

from bpda.readers.bag.records import (
    CUT_OFF,
    DAMAGED,
    MAX_RECORD,
    Notes,
    Record,
    Unreadable,
    read_all,
    read_most,
    sized,
    unpack,
)
from bpda_core.errors import InputError

MAGIC = b"#ROSBAG V"
MESSAGE, BAG_HEADER, CHUNK, CONNECTION = b"\2", b"\3", b"\5", b"\7"


def scan(file: BinaryIO, notes: Notes) -> Iterator[Record]:
    if (version := file.readline(20)) != MAGIC + b"2.0\n":
        raise InputError(f"starts with {version.decode(errors='replace').strip()!r}, expected format 2.0 of ROS 1 bags")
    topics: dict[bytes, Record] = {}
    index = 0  # where it starts; the recorder fills this in last
    try:
        while file.read(1) and file.seek(-1, 1):
            header = _fields(sized(file))
            size, kind = int.from_bytes(read_all(file, 4), "little"), header.get(b"op")
            if kind == BAG_HEADER:
                if header.get(b"encryptor", b"rosbag/NoEncryptor") not in (b"", b"rosbag/NoEncryptor"):
                    raise InputError("is encrypted; run `rosbag decrypt` on it first")
                index = int.from_bytes(header.get(b"index_pos", b""), "little")
            if kind != CHUNK:
                read_all(file, size)  # padding, or an index
                continue
            data = read_most(file, size or MAX_RECORD)  # the chunk that is being written has no size yet
            try:
                yield from _chunk(header, data, topics, notes)
            except Unreadable:
                notes.faults[DAMAGED if len(data) == size else CUT_OFF] += 1
    except Unreadable:
        index = 0
    if not 0 < index <= file.tell():
        notes.faults[CUT_OFF] += 1


def _chunk(header: dict[bytes, bytes], data: bytes, topics: dict[bytes, Record], notes: Notes) -> Iterator[Record]:
    size = int.from_bytes(header.get(b"size", b""), "little")
    content = unpack(data, header.get(b"compression", b"").decode(errors="replace"), size)
    chunk = BytesIO(content)
    while chunk.tell() < max(len(content), size):
        fields, body = _fields(sized(chunk)), sized(chunk)
        kind, connection = fields.get(b"op"), fields.get(b"conn", b"")
        if kind == CONNECTION:
            about = _fields(body)
            topic = notes.topic(fields.get(b"topic", b""), about.get(b"type", b""), b"ros1")
            topics[connection] = Record(topic, b"", about.get(b"message_definition", b""))
        elif kind == MESSAGE and connection in topics:
            yield topics[connection]._replace(data=body)
        else:
            notes.faults[DAMAGED] += 1


def _fields(data: bytes) -> dict[bytes, bytes]:
    fields, at = dict[bytes, bytes](), 0
    while at < len(data) or not fields:
        end = at + 4 + int.from_bytes(data[at : at + 4], "little")
        name, equals, value = data[at + 4 : end].partition(b"=")
        if not equals or end > len(data):
            raise Unreadable
        fields[name], at = value, end
    return fields
