"""The map files that a run has read or written, so that it never replaces another program's changes."""

from __future__ import annotations

import hashlib
import os
import shlex
from contextlib import closing, suppress
from pathlib import Path

from bpda_core.errors import InputError
from bpda_core.mapfile.copies import CONFLICT, back_up, dated
from bpda_core.mapfile.reading import load_map
from bpda_core.mapfile.stored import StoredMap
from bpda_core.mapfile.twins import Conflict
from bpda_core.mapfile.writing import MapWriter, save_map


class SeenFiles:
    def __init__(self) -> None:
        self._digests: dict[Path, bytes] = {}
        self._conflict_files: dict[Path, Path] = {}

    def load(self, path: Path) -> StoredMap:
        """A map to go on from."""
        with suppress(OSError):  # loading names the cause
            self.note(path)  # first, so that a change meanwhile counts as unseen
        return load_map(path, observations=False)

    def note(self, path: Path) -> None:
        """Take the file as seen, or its absence."""
        self._digests[_real(path)] = _digest(path)

    def writer(self, path: Path) -> MapWriter:
        """Raises Conflict if another program is writing the file, or has written it since we saw it."""
        writer = MapWriter(path)
        try:
            seen = self._digests.get(writer.path)
            if seen is not None and path.exists() and seen != _digest(path):
                raise Conflict(f"{path}: another program has changed it since this one read it")
        except (Conflict, OSError):
            writer.close()
            raise
        return writer

    def save(self, path: Path, stored: StoredMap) -> None:
        """A map that we never saw is kept as a backup. After a conflict ours goes beside it, and this raises."""
        try:
            writer = self.writer(path)
        except Conflict as conflict:
            beside = self._conflict_files.setdefault(_real(path), dated(_real(path), CONFLICT))
            save_map(beside, stored)
            raise InputError(conflict_advice(str(conflict), path, beside)) from None
        with closing(writer):
            if writer.path not in self._digests and path.exists():
                back_up(writer.path, self._digests)
            writer.add(stored)
            writer.commit()
            self.note(path)


def conflict_advice(cause: str, path: Path, beside: Path) -> str:
    command = shlex.join(["bpda", "merge", str(path), str(beside), "--out", "joined"])
    return f"{cause}. Our map is beside it, and this joins the two: {command}"


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _digest(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest() if path.is_file() else b""
