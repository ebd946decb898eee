"""The files of one bag, as one stream of records."""

import re
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bpda.readers.bag import mcap, ros1, sqlite
from bpda.readers.bag.records import CUT_OFF, ZSTD, Notes, Record, Topic, zstd
from bpda_core.errors import InputError

_SUFFIX = re.compile(r"\.(bag(\.active)?|(db3|mcap)(\.zstd)?)$", re.IGNORECASE)
_PART = re.compile(r"(.*?)(?:_?\d{4}(?:-\d\d){5})?_(\d+)")  # ROS 1 dates each part
_LISTED = re.compile(rb"[^\s/\"']{1,255}\.(?:db3|mcap)")
EXPANSION = 1000  # times its size, beyond which a compressed file is taken for damaged


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return any(_SUFFIX.search(file.name) or file.name == "metadata.yaml" for file in path.iterdir())
    with path.open("rb") as file:
        known = file.read(16).startswith((ros1.MAGIC, mcap.MAGIC, sqlite.MAGIC, ZSTD))
    return known or bool(_SUFFIX.search(path.name)) or path.name == "metadata.yaml"


class Bag:
    def __init__(self, path: Path) -> None:
        """`path` is a file, or a folder with the parts of one recording."""
        self.path = path.parent if path.name == "metadata.yaml" else path
        self.name = _SUFFIX.sub("", self.path.resolve().name)
        self.topics: set[Topic] = set()
        self.warnings: dict[str, None] = {}  # in order, and each once however often the bag is read
        self._files = self._parts() if self.path.is_dir() else [self.path]
        if not self.path.is_dir() and (part := _part(self.path)):
            others = [found for file in _bag_files(self.path.parent) if (found := _part(file)) and found[0] == part[0]]
            if len({number for _, number in others}) > 1:
                self.warnings[f"{self.path.name} is one of {len(others)} parts; give their folder to read all"] = None

    def records(
        self, wanted: Collection[Topic] | None = None, progress: Callable[[int, int], None] = lambda *_: None
    ) -> Iterator[tuple[int, Record]]:
        """In the order of recording. Each comes with its place among those that are wanted."""
        place = 0
        for done, file in enumerate(self._files):
            notes = Notes(self.topics)
            progress(done, len(self._files))
            try:
                for record in _scan(file, notes, wanted, len(self._files) > 1):
                    if wanted is None or record.topic in wanted:
                        yield (place := place + 1), record
            except InputError as error:
                raise InputError(f"{file}: {error}") from None
            self.warnings |= {f"{file.name} {fault}; all that it holds was read": None for fault in notes.faults}

    def _parts(self) -> list[Path]:
        files = _bag_files(self.path)
        # A recorder compresses a file after closing it, so of two the plain one is whole.
        files = [file for file in files if file.suffix != ".zstd" or file.with_suffix("") not in files]
        parts = [part for file in files if (part := _part(file))]
        if not files:
            raise InputError(f"{self.path}: has a metadata.yaml, but no .db3 or .mcap file")
        if len(files) > 1 and not (len(set(parts)) == len(files) and len({name for name, _ in parts}) == 1):
            raise InputError(f"{self.path}: holds several bags; name one of {', '.join(f.name for f in files[:20])}")
        if (metadata := self.path / "metadata.yaml").is_file():
            with metadata.open("rb") as text:
                listed = {name.decode(errors="replace") for name in _LISTED.findall(text.read(2**20))}
            if missing := sorted(listed - {file.name.removesuffix(".zstd") for file in files}):
                self.warnings[f"metadata.yaml lists parts that are not there: {', '.join(missing[:5])}"] = None
        elif ".db3" in files[0].name:
            self.warnings[f"{self.name} has no metadata.yaml, so it may be cut off; all that it holds was read"] = None
        return sorted(files, key=lambda file: _part(file) or ("", 0))


def _bag_files(folder: Path) -> list[Path]:
    return sorted(file for file in folder.glob("[!.]*") if _SUFFIX.search(file.name) and file.is_file())


def _part(file: Path) -> tuple[str, int] | None:
    """The name of the recording, and the number of this part of it."""
    found = _PART.fullmatch(_SUFFIX.sub("", file.name))
    return (found[1], int(found[2])) if found else None


def _scan(packed: Path, notes: Notes, wanted: Collection[Topic] | None, is_part: bool) -> Iterator[Record]:
    with _unpacked(packed, notes) as path, path.open("rb") as file:
        start = file.read(16)
        file.seek(0)
        if start.startswith(sqlite.MAGIC):
            yield from sqlite.scan(path, notes, wanted)
        elif start.startswith((ros1.MAGIC, mcap.MAGIC)):
            yield from (ros1 if start.startswith(ros1.MAGIC) else mcap).scan(file, notes)
        elif is_part:
            notes.faults[CUT_OFF] += 1
        else:
            found = f"starts with {start!r}" if start else "is empty"
            raise InputError(f"{found}, expected a ROS 1 bag, or a ROS 2 bag in sqlite3 or MCAP")


@contextmanager
def _unpacked(path: Path, notes: Notes) -> Iterator[Path]:
    """A file that was compressed whole goes to a temporary one, since SQLite must seek."""
    with path.open("rb") as file:
        packed = file.read(4) == ZSTD
    if not packed:
        yield path
        return
    with tempfile.NamedTemporaryFile() as plain, zstd.open(path) as source:
        whole, most = False, max(EXPANSION * path.stat().st_size, 2**30)
        with suppress(EOFError, zstd.ZstdError):
            while plain.write(source.read1(2**20)) and plain.tell() < most:
                pass
            whole = plain.tell() < most
        if not whole:
            notes.faults[CUT_OFF] += 1
        plain.flush()
        yield Path(plain.name)
