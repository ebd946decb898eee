"""The files of one bag, as one stream of records."""

import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bpda.readers.bag import mcap, ros1, sqlite
from bpda.readers.bag.parts import METADATA, SUFFIX, find_parts
from bpda.readers.bag.records import CUT_OFF, ZSTD, Notes, Record, Topic, zstd
from bpda_core.errors import InputError

EXPANSION = 1000  # times its size, beyond which a compressed file is taken for damaged


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return any(SUFFIX.search(file.name) or file.name == METADATA for file in path.iterdir())
    with path.open("rb") as file:
        known = file.read(16).startswith((ros1.MAGIC, mcap.MAGIC, sqlite.MAGIC, ZSTD))
    return known or bool(SUFFIX.search(path.name)) or path.name == METADATA


class Bag:
    def __init__(self, path: Path) -> None:
        """`path` is a file, or a folder with the parts of one recording."""
        self.path = path.parent if path.name == METADATA else path
        self.name = SUFFIX.sub("", self.path.resolve().name)
        self.topics: set[Topic] = set()
        self.warnings: dict[str, None] = {}  # in order, and each once however often the bag is read
        self._files = find_parts(self.path, self.warnings.setdefault)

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
