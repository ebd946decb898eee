"""A file that changes by whole steps, at the cost of the step.

The file under the map's name is never written. Its twin is, and is flushed to the disk; then the two change places, and
the other catches up with the next step. So whatever stops the program or fills the disk, that one file is a whole
database, which needs no journal, no recovery and no right to write.
"""

from __future__ import annotations

import errno
import fcntl
import os
import shutil
import sqlite3
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Iterable, Iterator

from bpda_core.errors import InputError
from bpda_core.mapfile import tables
from bpda_core.mapfile.copies import CONFLICT, dated, writing_folder
from bpda_core.mapfile.tables import Rows


class Conflict(InputError):
    """Another program's work is in the way."""


def clear_leftovers(folder: Path) -> None:
    """Remove the twins that killed writers have left."""
    for left in folder.glob(writing_folder(Path("*")).name):
        with suppress(InputError, OSError):
            if (left / "lock").exists():
                Twins(left.with_name(left.stem[1:])).close()


class Twins:
    """Holds the name from now on. What is there is replaced by the first `commit`.

    If a program that ignores the lock, such as `cp`, then puts another file there, `path` moves to a name beside it.
    """

    def __init__(self, path: Path) -> None:
        self.path = Path(os.path.realpath(path))
        self._folder = writing_folder(self.path)
        self._twin, self._lock = self._folder / "twin", self._locked()
        self._shown: BinaryIO | None = None  # kept open, since its name may be moved or removed
        self._marks: tuple[object, object] = None, None  # of the twin and of the shown file, as we left them
        self._behind: list[Rows] = []  # what the twin lacks of the shown file
        self._pending: list[Rows] = []  # what both lack

    def commit(self, changes: Iterable[Rows]) -> None:
        """After an OSError the file is as it was, and the changes go with the next call."""
        self._pending += changes
        if not self._pending:
            return
        try:
            if not _is_at(self._lock, self._folder / "lock"):
                self._lock, lost = self._locked(), self._lock
                lost.close()
            self._update_twin()
            if self._shown and self.path.exists() and _mark(self.path.stat()) != self._marks[1]:
                self.path = dated(self.path, CONFLICT)
            self._swap()
        except (OSError, sqlite3.Error) as error:
            with suppress(OSError):
                self._twin.unlink()  # it may be torn, and a full disk needs the room
            raise OSError(f"{self.path}: {getattr(error, 'strerror', None) or error}") from error

    def close(self) -> None:
        if _is_at(self._lock, self._folder / "lock"):
            shutil.rmtree(self._folder, ignore_errors=True)
        self._lock.close()
        if self._shown:
            self._shown.close()

    def _locked(self) -> BinaryIO:
        self._folder.mkdir(parents=True, exist_ok=True)
        lock = (self._folder / "lock").open("ab")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # any other comes from a file system that has no locks
            if error.errno == errno.EWOULDBLOCK:
                lock.close()
                raise Conflict(f"{self.path}: another mapping is writing it") from None
        return lock

    def _update_twin(self) -> None:
        if self._twin.exists() and _mark(self._twin.stat()) == self._marks[0] and self._twin.stat().st_nlink == 1:
            with suppress(sqlite3.OperationalError), _transaction(self._twin) as database:
                for rows in (*self._behind, *self._pending):
                    tables.write(database, rows)
                database.execute("COMMIT")
                return
        # It is missing or damaged, or is someone else's too: a slow reader's, say.
        self._twin.unlink(missing_ok=True)
        if self._shown:
            if _mark(os.fstat(self._shown.fileno())) != self._marks[1]:
                raise OSError("another program has changed it")
            self._shown.seek(0)
            with self._twin.open("wb") as twin:
                shutil.copyfileobj(self._shown, twin, 1 << 22)
        with _transaction(self._twin) as database:
            if not self._shown:
                tables.create(database)
            for rows in self._pending:
                tables.write(database, rows)
            database.execute("COMMIT")

    def _swap(self) -> None:
        between = self._folder / "between"
        between.unlink(missing_ok=True)
        with suppress(OSError):  # without hard links, as on FAT, the next twin is a copy
            os.link(self.path, between)
        _flush(self._twin)
        self._twin.replace(self.path)
        if self._shown:
            self._shown.close()
        self._shown = self.path.open("rb")
        self._marks = self._marks[1], _mark(os.fstat(self._shown.fileno()))
        self._behind, self._pending = self._pending, []
        _flush(self.path.parent)  # or after a power cut the name could lead to the file that is written next
        with suppress(FileNotFoundError):
            between.replace(self._twin)


@contextmanager
def _transaction(path: Path) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as database:
        for statement in ("PRAGMA journal_mode = OFF", "PRAGMA synchronous = OFF", "BEGIN EXCLUSIVE"):
            database.execute(statement)
        yield database


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some file systems cannot flush a folder
            raise
    finally:
        os.close(descriptor)


def _mark(status: os.stat_result) -> object:
    return status.st_ino, status.st_size, status.st_mtime_ns


def _is_at(file: BinaryIO, path: Path) -> bool:
    return path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat())
