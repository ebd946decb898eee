"""Tells a bag from other input, without loading any message type."""

from pathlib import Path

from bpda.readers.bag import mcap, ros1, sqlite
from bpda.readers.bag.parts import METADATA, SUFFIX
from bpda.readers.bag.records import ZSTD


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return any(SUFFIX.search(file.name) or file.name == METADATA for file in path.iterdir())
    with path.open("rb") as file:
        known = file.read(16).startswith((ros1.MAGIC, mcap.MAGIC, sqlite.MAGIC, ZSTD))
    return known or bool(SUFFIX.search(path.name)) or path.name == METADATA
