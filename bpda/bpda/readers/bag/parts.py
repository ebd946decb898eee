"""Which files make up a bag, and in what order."""

import os
import re
from collections.abc import Callable
from pathlib import Path, PurePosixPath

import yaml

from bpda_core.errors import InputError

METADATA = "metadata.yaml"
SUFFIX = re.compile(r"\.(bag(\.active)?|(db3|mcap)(\.zstd)?)$", re.IGNORECASE)
_NUMBER_FIRST = re.compile(r"(?P<number>\d+)_(?P<name>.*)_\d{4}_\d\d_\d\d-\d\d_\d\d_\d\d")  # newer rosbag2
_NUMBER_LAST = re.compile(r"(?P<name>.*?)(?:_?\d{4}(?:-\d\d){5})?_(?P<number>\d+)")  # ROS 1 dates each part


def find_parts(path: Path, warn: Callable[[str], None]) -> list[Path]:
    """A folder's metadata.yaml decides. Without a usable one, the names of the files do."""
    if not path.is_dir():
        if part := _part(path):
            others = [found for file in _bag_files(path.parent) if (found := _part(file)) and found[0] == part[0]]
            if len({number for _, number in others}) > 1:
                warn(f"{path.name} is one of {len(others)} parts; give their folder to read all")
        return [path]
    present = _bag_files(path)
    if not (path / METADATA).is_file():
        if present and ".db3" in present[0].name:
            warn(f"{path.resolve().name} has no {METADATA}, so it may be cut off; all that it holds was read")
    elif listed := _listed_files(path, warn):
        if left := [file.name for file in present if file not in listed]:
            warn(f"files that {METADATA} does not list were left out: {_some(left)}")
        return listed
    return _in_order_of_names(path, present)


def _listed_files(folder: Path, warn: Callable[[str], None]) -> list[Path]:
    found = {name: _locate(folder, name) for name in _listed_names(folder / METADATA)}
    if not found:
        warn(f"{METADATA} is damaged or lists no files, so the bag's files were found by their names")
    if missing := [name for name, file in found.items() if file is None]:
        warn(f"{METADATA} lists parts that are not there: {_some(missing)}")
    return list(dict.fromkeys(filter(None, found.values())))


def _listed_names(metadata: Path) -> list[str]:
    """Every version of the format has `relative_file_paths`, in the order of recording."""
    with metadata.open("rb") as file:
        try:
            found = yaml.load(file, yaml.BaseLoader)  # builds only text, lists and mappings
        except (yaml.YAMLError, RecursionError, ValueError, OverflowError):
            return []
    for key in ("rosbag2_bagfile_information", "relative_file_paths"):
        found = found.get(key, found) if isinstance(found, dict) else None
    return found if isinstance(found, list) and all(isinstance(name, str) for name in found) else []


def _locate(folder: Path, listed: str) -> Path | None:
    """Up to version 3, a path starts with the folder as the recorder knew it. So its last name is tried as well."""
    path = PurePosixPath(listed.replace("\\", "/").removesuffix(".zstd"))
    outside = path.is_absolute() or ".." in path.parts
    for name in [path.name] if outside else [str(path), path.name]:
        for file in (folder / name, folder / f"{name}.zstd"):
            if os.path.isfile(file):  # noqa: PTH113 (Path's raises for a name that is too long)
                return file
    if outside:
        raise InputError(f"{folder / METADATA}: {listed[:200]} leads out of the bag's folder; put that file inside it")
    return None


def _in_order_of_names(folder: Path, files: list[Path]) -> list[Path]:
    parts = {part for file in files if (part := _part(file))}
    if not files:
        listed = _some(_listed_names(folder / METADATA)) if (folder / METADATA).is_file() else ""
        raise InputError(f"{folder}: has a {METADATA}, but no .db3 or .mcap file{listed and f'; it lists {listed}'}")
    if len(files) > 1 and not (len(parts) == len(files) and len({name for name, _ in parts}) == 1):
        raise InputError(f"{folder}: holds several bags; name one of {_some([file.name for file in files], 20)}")
    return sorted(files, key=lambda file: _part(file) or ("", 0))


def _bag_files(folder: Path) -> list[Path]:
    files = {file for file in folder.glob("[!.]*") if SUFFIX.search(file.name) and file.is_file()}
    # A recorder compresses a file after closing it, so of two the plain one is whole.
    return sorted(file for file in files if file.suffix != ".zstd" or file.with_suffix("") not in files)


def _part(file: Path) -> tuple[str, int] | None:
    """The name of the recording, and the number of this part of it."""
    stem = SUFFIX.sub("", file.name)
    found = _NUMBER_FIRST.fullmatch(stem) or _NUMBER_LAST.fullmatch(stem)
    return (found["name"], int(found["number"])) if found else None


def _some(names: list[str], most: int = 5) -> str:
    return ", ".join(name[:200] for name in names[:most]) + f" and {len(names) - most} more" * (len(names) > most)
