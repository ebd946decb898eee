"""A map saver's YAML file and its image, read by the rules of Nav2's map server."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.text import read_text

FREE, OCCUPIED, UNKNOWN = 0, 100, -1  # the values of nav_msgs/OccupancyGrid
MODES = ("trinary", "scale", "raw")
SAVED_UNKNOWN = 205 / 255  # the shade that savers give an unknown cell in trinary mode
_TRUTHS = {**dict.fromkeys(("true", "yes", "y", "on"), True), **dict.fromkeys(("false", "no", "n", "off"), False)}
_GREY_PNG_WITH_ALPHA = re.compile(rb"\x89PNG.{8}IHDR.{9}\x04", re.DOTALL)  # the colour type is 4
_PGM = re.compile(rb"P([25])" + rb"(?:\s|#[^\r\n]*[\r\n])+(\d{1,9})" * 3 + rb"(?:\r\n(?=\d)|\s)")


class SavedGrid(NamedTuple):
    cells: Array  # the first row is the image's last
    resolution: Any  # these two are as the file has them, not yet checked
    origin: Any


class _Rules(NamedTuple):
    mode: str
    negate: bool
    occupied_thresh: float
    free_thresh: float


class _Image(NamedTuple):
    colours: Array  # integers, by row, column and channel; grey has one channel
    alpha: Array | None
    white: int  # the largest value of a channel


def read_map_yaml(path: Path, max_cells: int) -> SavedGrid:
    text = read_text(path, 100_000)
    try:
        given = yaml.load(text.expandtabs(2), yaml.BaseLoader)
        image_path = path.parent / given["image"]
        resolution = given["resolution"]
        origin = given["origin"]
    except (yaml.YAMLError, RecursionError, LookupError, TypeError, ValueError):
        raise InputError(f"{path}: expected a map saver's YAML file, with image, resolution and origin") from None
    rules = _rules(given, path)
    return SavedGrid(_cells(_read_image(image_path, max_cells), rules)[::-1], resolution, origin)


def _rules(given: dict[str, Any], path: Path) -> _Rules:
    mode = str(given.get("mode", "trinary")).lower()
    if mode not in MODES:
        raise InputError(f"{path}: mode is {mode[:80]!r}, expected trinary, scale or raw")
    negate = str(given.get("negate", "0")).lower()
    try:
        negated = _TRUTHS[negate] if negate in _TRUTHS else int(negate) != 0
    except ValueError:
        raise InputError(f"{path}: negate is {negate[:80]!r}, expected 0 or 1") from None
    try:
        occupied = float(given.get("occupied_thresh", 0.65))
        free = float(given.get("free_thresh", 0.196))
    except (TypeError, ValueError):
        raise InputError(f"{path}: expected numbers from 0 to 1 for occupied_thresh and free_thresh") from None
    if mode == "scale" and not 0 <= free < occupied <= 1:
        raise InputError(f"{path}: mode is scale, which needs 0 <= free_thresh < occupied_thresh <= 1")
    return _Rules(mode, negated, occupied, free)


def _cells(image: _Image, rules: _Rules) -> Array:
    """A pixel's shade is the mean of its channels. Each possible shade is judged once, since a map may be large."""
    sums = image.colours.sum(2, dtype=np.int32)
    channels = image.colours.shape[2]
    if rules.mode == "trinary" and image.alpha is not None:  # only here is alpha averaged with red, green and blue
        sums += image.alpha
        channels += 1
    brightest = channels * image.white
    shades = np.arange(brightest + 1) / brightest
    values = _values(shades, rules).astype(np.int8)
    if rules.mode == "trinary" and image.alpha is None:
        # Unlike Nav2: Humble's saver writes a free_thresh by which its own unknown cells would be read as free.
        values[(shades == SAVED_UNKNOWN) & (values == FREE)] = UNKNOWN
    cells = values[sums]
    if rules.mode == "scale" and image.alpha is not None:
        cells[image.alpha < image.white] = UNKNOWN
    return cells


def _values(shades: Array, rules: _Rules) -> Array:
    """The cells' values for shades from 0, black, to 1."""
    if rules.mode == "raw":
        percent = np.round(shades * 255)
        return np.where(percent <= OCCUPIED, percent, UNKNOWN)
    occupancy = shades if rules.negate else 1 - shades
    between: Array | int = UNKNOWN
    if rules.mode == "scale":
        between = np.rint((occupancy - rules.free_thresh) / (rules.occupied_thresh - rules.free_thresh) * OCCUPIED)
    return np.select([occupancy > rules.occupied_thresh, occupancy < rules.free_thresh], [OCCUPIED, FREE], between)


def _read_image(path: Path, max_cells: int) -> _Image:
    try:
        size = path.stat().st_size
        data = path.read_bytes() if size <= 4 * max_cells + 1000 else None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None
    if data is None:
        raise InputError(f"{path}: too large, expected at most {max_cells} pixels")
    header = _PGM.match(data)
    return _pgm(header, data[header.end() :], path) if header else _decoded(data, path)


def _pgm(header: re.Match[bytes], body: bytes, path: Path) -> _Image:
    """The usual format, which is read without OpenCV."""
    width, height, white = map(int, header.groups()[1:])
    if not 0 < white < 2**16:
        raise InputError(f"{path}: its largest value is {white}, expected 1 to 65535")
    kind = ">u2" if white > 255 else "u1"
    try:
        pixels = np.array(body.split(), int) if header[1] == b"2" else np.frombuffer(body, kind)
        return _Image(pixels[: width * height].reshape(height, width, 1).clip(0, white), None, white)
    except (ValueError, OverflowError):
        raise InputError(f"{path}: the image is damaged or cut short") from None


def _decoded(data: bytes, path: Path) -> _Image:
    try:
        import cv2
    except ImportError:
        raise InputError(f"{path}: not a PGM image; other kinds need the `perception` extra") from None
    pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED) if data else None
    if pixels is None:
        raise InputError(f"{path}: not an image")
    if pixels.dtype not in (np.uint8, np.uint16):
        raise InputError(f"{path}: its pixels are {pixels.dtype}, expected 8 or 16 bits without a sign")
    channels = np.atleast_3d(pixels)
    white = int(np.iinfo(pixels.dtype).max)
    alpha = channels[..., 3] if channels.shape[2] == 4 else None
    if _GREY_PNG_WITH_ALPHA.match(data):  # Nav2's image library finds every pixel of these opaque
        alpha = np.full(channels.shape[:2], white, pixels.dtype)
    return _Image(channels[..., :3], alpha, white)
