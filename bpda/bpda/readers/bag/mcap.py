"""An MCAP file: records of an opcode and a length, most of them inside chunks."""

import struct
import zlib
from collections.abc import Iterator
from io import BytesIO
from typing import BinaryIO

from bpda.readers.bag.records import (
    CUT_OFF,
    DAMAGED,
    Notes,
    Record,
    Unreadable,
    read_all,
    read_most,
    sized,
    unpack,
)

MAGIC = b"\x89MCAP0\r\n"
FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK, DATA_END = 0x02, 0x03, 0x04, 0x05, 0x06, 0x0F
_RECORD = struct.Struct("<BQ")
_CHUNK = struct.Struct("<16xQI")  # after two times: its unpacked size, and a checksum of that or zero
MESSAGE_HEAD = 22  # bytes: a channel, a sequence number and two times


def scan(file: BinaryIO, notes: Notes) -> Iterator[Record]:
    file.seek(len(MAGIC))
    channels = _Channels(notes)
    try:
        while True:
            opcode, size = _head(file)
            if opcode in (FOOTER, DATA_END):
                return
            if opcode != CHUNK:
                yield from channels.take(opcode, read_all(file, size))
                continue
            data = read_most(file, size)
            try:
                yield from _chunk(BytesIO(data), len(data) == size, channels)
            except Unreadable:
                notes.faults[DAMAGED if len(data) == size else CUT_OFF] += 1
    except Unreadable:
        notes.faults[CUT_OFF] += 1


class _Channels:
    def __init__(self, notes: Notes) -> None:
        self._notes, self._kinds, self._topics = notes, dict[bytes, list[bytes]](), dict[bytes, Record]()

    def take(self, opcode: int, data: bytes) -> Iterator[Record]:
        number, rest = data[:2], BytesIO(data)
        if opcode == SCHEMA:
            rest.seek(2)
            self._kinds[number] = [sized(rest) for _ in range(3)]  # a name, an encoding and a definition
        elif opcode == CHANNEL:
            rest.seek(4)
            kind, _, definition = self._kinds.get(data[2:4], [b"no type", b"", b""])
            self._topics[number] = Record(self._notes.topic(sized(rest), kind, sized(rest)), b"", definition)
        elif opcode == MESSAGE and number in self._topics:
            yield self._topics[number]._replace(data=data[MESSAGE_HEAD:])
        elif opcode == MESSAGE:
            self._notes.faults[DAMAGED] += 1


def _chunk(record: BinaryIO, whole: bool, channels: _Channels) -> Iterator[Record]:
    size, checksum = _CHUNK.unpack(read_all(record, _CHUNK.size))
    compression = sized(record).decode(errors="replace")
    content = unpack(read_most(record, int.from_bytes(read_all(record, 8), "little")), compression, size)
    if whole and checksum and checksum != zlib.crc32(content):
        raise Unreadable
    chunk = BytesIO(content)
    while chunk.tell() < size:
        opcode, length = _head(chunk)
        yield from channels.take(opcode, read_all(chunk, length))


def _head(file: BinaryIO) -> tuple[int, int]:
    opcode, size = _RECORD.unpack(read_all(file, _RECORD.size))
    if not opcode:  # a file system may leave zeros where data were not yet written
        raise Unreadable
    return opcode, size
