"""The files of one bag, as one stream of records."""

import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bpda.readers.bag import mcap, ros1, sqlite
from bpda.readers.bag.foreign import as_vision_msgs
from bpda.readers.bag.parts import METADATA, SUFFIX, find_parts
from bpda.readers.bag.records import CUT_OFF, ZSTD, Notes, Record, Topic, zstd
from bpda_core.detectors import DETECTORS
from bpda_core.errors import InputError

EXPANSION = 1000  # times its size, beyond which a compressed file is taken for damaged


class Bag:
    def __init__(self, path: Path) -> None:
        """`path` is a file, or a folder with the parts of one recording."""
        self.path = path.parent if path.name == METADATA else path
        self.name = SUFFIX.sub("", self.path.resolve().name)
        self.topics: set[Topic] = set()
        self.warnings: dict[str, None] = {}  # in order, and each once however often the bag is read
        self._stored_as: dict[Topic, Topic] = {}
        self._files = find_parts(self.path, self.warnings.setdefault)

    def records(
        self, wanted: Collection[Topic] | None = None, progress: Callable[[int, int], None] = lambda *_: None
    ) -> Iterator[tuple[int, Record]]:
        """In the order of recording. Each comes with its place among those that are wanted."""
        place, stored = 0, wanted and {self._stored_as.get(topic, topic) for topic in wanted}
        for done, file in enumerate(self._files):
            notes = Notes(self.topics)
            progress(done, len(self._files))
            try:
                for found in _scan(file, notes, stored, len(self._files) > 1):
                    record = self._translated(found) if stored is None or found.topic in stored else None
                    if record and (wanted is None or record.topic in wanted):
                        yield (place := place + 1), record
            except InputError as error:
                raise InputError(f"{file}: {error}") from None
            self.warnings |= {f"{file.name} {fault}; all that it holds was read": None for fault in notes.faults}

    def _translated(self, record: Record) -> Record | None:
        """Another detector's own message becomes one of vision_msgs."""
        if record.topic.kind not in DETECTORS:
            return record
        try:
            ours = as_vision_msgs(record)
        except InputError as error:
            self.warnings[f"a message on {record.topic.name} was left out: {error}"] = None
            return None
        if ours:
            self._stored_as[ours.topic] = record.topic
        return ours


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
