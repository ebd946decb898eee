"""Wilson's RVL coding of depth, as compressed_depth_image_transport sends it.

Numbers are written three bits to a nibble, the lowest first, and the fourth bit says that more follow. Nibbles fill
32-bit words from the top. The numbers are a count of zeros, a count of other pixels, those pixels' zigzag differences,
and so on.
"""

from __future__ import annotations

import struct

import numpy as np

from bpda_core.errors import InputError
from bpda_core.geometry import Array

SIZE = struct.Struct("<II")  # columns and rows
MOST_PIXELS, MOST_NIBBLES = 2**26, 9  # of an image; of a number


def decode_rvl(data: bytes, name: str) -> Array:
    columns, rows = SIZE.unpack_from(data.ljust(SIZE.size, b"\0"))
    if not 0 < columns * rows <= MOST_PIXELS:
        raise InputError(f"{name}: its RVL image is {columns}x{rows}, expected 1 to {MOST_PIXELS} pixels")
    numbers, counts, at, left = _numbers(data[SIZE.size :]), [], 0, columns * rows
    while left > 0 and at + 1 < len(numbers):
        counts.append(at)
        at, left = at + 2 + int(numbers[at + 1]), left - int(numbers[at] + numbers[at + 1])
    if left or at > len(numbers):
        raise InputError(f"{name}: its RVL image is damaged or cut short")
    runs = (np.array(counts)[:, None] + [0, 1]).ravel()
    zigzag, image = np.delete(numbers[:at], runs), np.zeros(columns * rows, np.uint16)
    image[np.repeat(np.arange(len(runs)) % 2 > 0, numbers[runs])] = np.cumsum((zigzag >> 1) ^ -(zigzag & 1)) & 0xFFFF
    return image.reshape(rows, columns)


def _numbers(data: bytes) -> Array:
    octets = np.frombuffer(data, "<u4", len(data) // 4).astype(">u4").view(np.uint8)
    nibbles = np.column_stack([octets >> 4, octets & 15]).ravel()
    ends = np.flatnonzero(nibbles < 8)
    lengths, numbers = np.diff(ends, prepend=-1), nibbles[ends].astype(np.int64)
    for back in range(1, min(lengths.max(initial=1), MOST_NIBBLES)):
        longer = np.flatnonzero(lengths > back)
        numbers[longer] = numbers[longer] << 3 | nibbles[ends[longer] - back] & 7
    return numbers
