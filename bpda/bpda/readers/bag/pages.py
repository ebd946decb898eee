"""The rows of an SQLite file that SQLite cannot read, straight from its leaf pages.

SQLite finds rows through interior pages, which are written after the leaves that they point to. So a file that is cut
off may hold thousands of rows that no query reaches. The layout is that of sqlite.org/fileformat.html.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

from bpda.readers.bag.records import MAX_RECORD, Unreadable, read_all

TABLE_LEAF = b"\x0d"
_INTEGER_BYTES = (0, 1, 2, 3, 4, 6, 8)  # by serial type


def page_size(head: bytes) -> int:
    size = int.from_bytes(head[16:18], "big")
    return 65536 if size == 1 else max(size, 512)


def table_rows(file: BinaryIO, after: int) -> Iterator[list[object]]:
    """The values of every whole row of any table whose rowid is above `after`, by the rowids of their pages."""
    head = file.read(21).ljust(21, b"\0")
    size, end = page_size(head), file.seek(0, 2)
    leaves = []
    for start in range(size, end - size + 1, size):
        file.seek(start)
        with suppress(Unreadable, IndexError, struct.error):
            if (page := file.read(size)).startswith(TABLE_LEAF) and (cells := _cells(page)):
                leaves.append((_varint(page, _varint(page, cells[0])[1])[0], start))
    for _, start in sorted(leaves):
        file.seek(start)
        page = file.read(size)
        for at in _cells(page):
            with suppress(Unreadable, IndexError):
                length, at = _varint(page, at)
                rowid, at = _varint(page, at)
                if rowid > after and length < min(end, MAX_RECORD):
                    yield _values(_payload(file, page, at, length, size - head[20]))


def _cells(page: bytes) -> tuple[int, ...]:
    return struct.unpack_from(f">{int.from_bytes(page[3:5], 'big')}H", page, 8)


def _payload(file: BinaryIO, page: bytes, at: int, length: int, usable: int) -> bytes:
    """What does not fit the leaf goes on in a chain of pages, each of which starts with the number of the next."""
    if length <= usable - 35:
        return page[at : at + length]
    least = (usable - 12) * 32 // 255 - 23
    local = least + (length - least) % (usable - 4)
    local = local if local <= usable - 35 else least
    parts, following, visited = [page[at : at + local]], page[at + local : at + local + 4], {b"", bytes(4)}
    for _ in range(local, length, usable - 4):
        if following in visited or len(following) < 4:
            raise Unreadable
        visited.add(following)
        file.seek((int.from_bytes(following, "big") - 1) * len(page))
        following = read_all(file, 4)
        parts.append(read_all(file, usable - 4))
    return b"".join(parts)[:length]


def _values(record: bytes) -> list[object]:
    """Nothing, integers and blobs: all that a bag's messages have."""
    (start, at), values = _varint(record, 0), list[object]()
    end = start
    while at < start:
        kind, at = _varint(record, at)
        if kind == 7 or kind in (10, 11) or (kind > 12 and kind % 2) or len(values) > 8:
            raise Unreadable
        size = _INTEGER_BYTES[kind] if kind < 7 else max(kind - 12, 0) // 2
        data, end = record[end : end + size], end + size
        whole = kind - 8 if kind in (8, 9) else int.from_bytes(data[:8], "big", signed=True)
        values.append(data if kind >= 12 else whole if kind else None)
    if end != len(record):
        raise Unreadable
    return values


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """A number, and the place after it."""
    value = 0
    for place in range(at, at + 8):
        value = value << 7 | data[place] & 0x7F
        if data[place] < 0x80:
            return value, place + 1
    return value << 8 | data[at + 8], at + 9
