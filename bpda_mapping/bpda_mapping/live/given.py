"""The map that a run is given: one to go on from, or the name of a new site."""

import difflib
import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bpda_core.errors import InputError
from bpda_core.mapfile import StoredMap, map_path
from bpda_core.mapfile.reading import count_objects
from bpda_core.mapfile.seen import SeenFiles
from bpda_mapping.live.modes import WRITE_BACK, Mode

ALIKE = 0.7  # difflib's ratio; two swapped letters among four give 0.75


class Given(NamedTuple):
    files: SeenFiles
    path: Path | None = None
    stored: StoredMap | None = None
    mode: Mode = "extend"


def nothing() -> Given:
    return Given(SeenFiles())


def read(name: str, mode: Mode) -> Given:
    path = map_path(absolute(name)).resolve()
    files = SeenFiles()
    if mode not in WRITE_BACK or path.exists():
        return Given(files, path, files.load(path), mode)
    if mode == "update" and (doubt := _likely_typo(path)):
        raise InputError(f"{path}: no such file, and {doubt}. To begin a new site there, use the mode create")
    files.note(path)
    return Given(files, path, None, mode)


def absolute(name: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(name)))  # noqa: PTH111 (Path's raises for an unknown user)


def _likely_typo(path: Path) -> str:
    if not path.parent.is_dir():
        return "no such folder"
    for entry in sorted(path.parent.iterdir()):
        if difflib.SequenceMatcher(None, path.stem.casefold(), entry.stem.casefold()).ratio() >= ALIKE:
            with suppress(InputError):  # it is no map
                return f"{entry.name} beside it is a map of {count_objects(map_path(entry))} objects"
    return ""
