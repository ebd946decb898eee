"""Pictures and depth images, from files and from compressed messages."""

from __future__ import annotations

from pathlib import Path

import cv2
import numpy as np

from bpda_core.errors import InputError
from bpda_core.geometry import Array

MAX_BYTES = 200_000_000


def read_image(path: Path) -> Array:
    """As it is stored. It is not turned by its EXIF tag, since the calibration is of the sensor's own rows."""
    try:
        if not path.is_file() or path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: {f'over {MAX_BYTES // 10**6} MB' if path.is_file() else 'no such image'}")
        return decode(path.read_bytes(), str(path))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def decode(data: bytes, name: str) -> Array:
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    except cv2.error:
        image = None
    if image is None:
        raise InputError(f"{name}: not an image, or cut short; expected PNG, JPEG or TIFF")
    return image


def as_picture(image: Array, name: str) -> Array:
    """BGR or grey, of 8 bits. A picture of 16 bits may use only 10 or 12 of them."""
    if image.dtype not in (np.uint8, np.uint16) or image.shape[2:] not in ((), (3,), (4,)):
        raise InputError(f"{name} is {_kind(image)}, expected a colour or grey picture; is it the depth image?")
    if image.shape[2:] == (4,):
        image = cv2.cvtColor(image, cv2.COLOR_BGRA2BGR)
    if image.dtype == np.uint16:
        bits = max(int(image.max()).bit_length(), 8)
        image = (image >> (bits + bits % 2 - 8)).astype(np.uint8)
    return image


def as_depth(image: Array, name: str) -> Array:
    if image.ndim != 2 or image.dtype.itemsize < 2:
        raise InputError(f"{name} is {_kind(image)}, expected depth: one channel of 16-bit integers, or of floats")
    return image


def grey(image: Array) -> Array:
    return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim == 3 else image


def _kind(image: Array) -> str:
    return f"{image.dtype} with {image.shape[2]} channels" if image.ndim == 3 else f"{image.dtype} with one channel"
