"""A ROS 2 bag in SQLite."""

import shutil
import sqlite3
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from bpda.readers.bag.pages import page_size, table_rows
from bpda.readers.bag.records import CUT_OFF, Notes, Record, Topic
from bpda_core.errors import InputError

MAGIC = b"SQLite format 3\0"
_TOPICS = "SELECT id + 0, CAST(name AS BLOB), CAST(type AS BLOB), CAST(serialization_format AS BLOB) FROM topics"


def scan(path: Path, notes: Notes, wanted: Collection[Topic] | None) -> Iterator[Record]:
    topics, last = dict[int, Topic](), -1
    with ExitStack() as stack:
        address = f"{path.resolve().as_uri()}?immutable=1"  # so that nothing is written beside the bag
        logs = [Path(f"{path}{end}") for end in ("-wal", "-journal")]
        if logs := [log for log in logs if log.is_file() and log.stat().st_size]:
            # SQLite finishes what a recorder left undone by writing, so it gets a copy.
            aside = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            path, *_ = [Path(shutil.copyfile(file, aside / file.name)) for file in (path, *logs)]
            address = path.as_uri()
            notes.faults[CUT_OFF] += 1
        try:
            database = stack.enter_context(closing(sqlite3.connect(address, uri=True)))
            database.execute("PRAGMA writable_schema = ON")  # or a file shorter than its header says is refused whole
            tables = "SELECT count(*) FROM sqlite_master WHERE type = 'table' AND name IN ('topics', 'messages')"
            if database.execute(tables).fetchone() != (2,):
                raise InputError("is a database, but has no tables of topics and messages, as a ROS 2 bag does")
            for number, *words in database.execute(_TOPICS):
                topics[number] = notes.topic(*(word or b"" for word in words))
            if _is_whole(path):
                numbers = [n for n, topic in topics.items() if wanted is None or topic in wanted]
                query = f"SELECT rowid, topic_id, data FROM messages WHERE +topic_id IN ({','.join(map(str, numbers))})"
                for row, number, data in database.execute(f"{query} ORDER BY rowid"):
                    if isinstance(data, bytes) and number in topics:
                        last = row
                        yield Record(topics[number], data)
                return
        except (sqlite3.Error, UnicodeError, MemoryError):  # the last two: for a damaged message or length
            pass
        notes.faults[CUT_OFF] += 1
        with path.open("rb") as file:
            for values in table_rows(file, after=last):
                match values:
                    case [None, int(number), int(), bytes(data)] if number in topics:
                        yield Record(topics[number], data)


def _is_whole(path: Path) -> bool:
    """SQLite would take the missing part of a page for zeros."""
    with path.open("rb") as file:
        head = file.read(32)
    return path.stat().st_size >= page_size(head) * int.from_bytes(head[28:32], "big")
