"""The lists of an image folder, as in TUM's RGB-D data: `time path`."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bpda.readers.sequence import time_of
from bpda.readers.table import MAX_BYTES, Row
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.text import read_text

_ROW = re.compile(r'"?([^\s;"]+?)"?(?:\s*;\s*|,(?!\d+[\s;"])\s*|\s+)"?(.+?)"?')  # a comma may be a decimal mark


class ImageList(NamedTuple):
    """In order of time."""

    source: Path
    times: Array
    files: list[Path]

    @property
    def period(self) -> float:
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else np.inf

    @property
    def span(self) -> str:
        return f"{self.source.name}'s {self.times[0]:.3f} to {self.times[-1]:.3f} s"

    def nearest(self, times: Array, within: float) -> Array:
        """For each time, the index of the nearest image; −1 if there is none within so many seconds."""
        index = np.searchsorted((self.times[1:] + self.times[:-1]) / 2, times)
        return np.where(np.abs(self.times[index] - times) <= within, index, -1)


def read_list(path: Path) -> ImageList:
    files: dict[float, Path] = {}
    for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1):
        text = line.strip().strip(",;")
        if not text or text.startswith("#") or (not files and re.match(r'"?time', text, re.IGNORECASE)):
            continue
        found = _ROW.fullmatch(text)
        row = Row(path, number, {"time": found[1] if found else text}, True)
        if not found:
            raise row.fault("expected a time and the path of an image")
        time, file = time_of(row), path.parent / found[2].replace("\\", "/")
        if "\0" in found[2] or len(found[2]) > 4096 or not file.is_file():
            raise row.fault(f"there is no image {found[2][:200]}")
        if files.setdefault(time, file) != file:
            raise row.fault(f"a second image at {row.cells['time']} s; are the times rounded?")
    if not files:
        raise InputError(f"{path} line 1: no images, expected rows of a time and a path")
    return ImageList(path, np.array(sorted(files)), [files[time] for time in sorted(files)])
