"""The dated files that we put beside a map, and how many of them stay."""

from __future__ import annotations

import os
import re
import shutil
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Collection

from bpda_core.errors import InputError
from bpda_core.mapfile.reading import count_objects

BACKUP = ".backup"  # a map that was replaced
RUN = ".run"  # the live map of a run that could not have the usual name
CONFLICT = ".conflict"  # work that another program's save was in the way of. It is never deleted.
NEWEST = 4  # backups of one map that stay, and as many runs

_DATE = r"-\d{8}-\d{6}-\d{6}"


def dated(path: Path, kind: str = "", time: float | None = None) -> Path:
    """A name beside `path` that is free."""
    moment = datetime.now() if time is None else datetime.fromtimestamp(time)
    name = path.with_name(f"{path.stem}-{moment:%Y%m%d-%H%M%S-%f}{kind}{path.suffix}")
    return dated(path, kind) if name.exists() else name


def back_up(path: Path, spared: Collection[Path] = ()) -> Path:
    """Keep the map under a second name. Maps are replaced and never changed in place, so a link will do."""
    backup = dated(path, BACKUP, path.stat().st_mtime)
    try:
        os.link(path, backup)
    except OSError:  # FAT has no links
        shutil.copy2(path, backup)
    prune(path, BACKUP, {backup, *spared})
    return backup


def prune(path: Path, kind: str, spared: Collection[Path] = ()) -> None:
    """Delete old copies of a map. The one with most objects stays, so that a few short runs cannot push it out."""
    pattern = re.compile(re.escape(path.stem) + _DATE + re.escape(kind + path.suffix))
    copies = sorted(entry for entry in path.parent.iterdir() if pattern.fullmatch(entry.name))
    if len(copies) <= NEWEST:
        return
    fullest = max(reversed(copies), key=_objects_in)
    for copy in copies[:-NEWEST]:
        if copy != fullest and copy not in spared and not writing_folder(copy).exists():
            with suppress(OSError):  # another user's, in a shared folder
                copy.unlink()


def writing_folder(path: Path) -> Path:
    """It is there while a program writes the map."""
    return path.with_name(f".{path.name}.writing")


def _objects_in(path: Path) -> int:
    try:
        return count_objects(path)
    except InputError:
        return 0
