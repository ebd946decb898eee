"""The lists of an image folder, as in TUM's RGB-D data: `time path`."""

import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bpda.readers.choices import Choices
from bpda.readers.recording import nearest
from bpda.readers.row import Row, Sheet
from bpda.readers.stamps import Stamps
from bpda.readers.table import read_lines
from bpda_core.errors import InputError
from bpda_core.geometry import Array

# A comma may be a decimal mark.
_ROW = re.compile(r'"?([^\s;"]{1,80}?)"?(?: ?;|,(?!\d+[\s;"])|\s)[\s;]*"?([^\s;].*?)"?')


class ImageList(NamedTuple):
    """In order of time."""

    source: Path
    times: Array
    files: list[Path]

    @property
    def span(self) -> str:
        return f"{self.source.name}'s {self.times[0]:.3f} to {self.times[-1]:.3f} s"

    def nearest(self, times: Array, within: float) -> Array:
        return nearest(self.times, times, within)

    def times_of(self, names: list[str]) -> Array:
        """Of images by their name, stem or number; NaN for one that is not here."""
        known: dict[str, float] = {}
        for time, file in zip(self.times.tolist(), self.files, strict=True):
            numbers = [str(int(digits)) for digits in re.findall(r"\d{1,20}", file.stem)[:1]]
            known |= dict.fromkeys((*numbers, file.stem, file.name), time)
        return np.array([known.get(re.split(r"[/\\]", name)[-1], np.nan) for name in names])


def read_list(path: Path, choices: Choices) -> ImageList:
    sheet, stamps, rows = Sheet(path), Stamps(path, choices.time_unit), list[tuple[Row, Path]]()
    for number, line in enumerate(read_lines(path, choices.encoding), 1):
        text = line.strip().strip(",;")
        if not text or text.startswith(("#", "```")) or (not rows and not re.match(r'"?[+-]?\d', text)):
            continue
        found = _ROW.fullmatch(text)
        row = Row(sheet, number, {"time": found[1] if found else text})
        if not found:
            raise row.fault("expected a time and the path of an image")
        stamps.add(row)
        if not os.path.isfile(file := path.parent / found[2].replace("\\", "/")):  # noqa: PTH113 (never raises)
            raise row.fault(f"there is no image {found[2][:200]}")
        rows.append((row, file))
    if not rows:
        raise InputError(f"{path} line 1: no images, expected rows of a time and a path")
    files: dict[float, Path] = {}
    for time, (row, file) in zip(stamps.alone().tolist(), rows, strict=True):
        if files.setdefault(time, file) != file:
            raise row.fault(f"a second image at {row.cells['time']} s; are the times rounded?")
    return ImageList(path, np.array(sorted(files)), [files[time] for time in sorted(files)])
