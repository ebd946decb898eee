"""One session's map, written to one file as it grows."""

import os
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from bpda_core.detection import Frame, unpack
from bpda_core.errors import InputError
from bpda_core.mapfile import MapWriter
from bpda_mapping.live.session import Session

NEWEST, OLDER = 1_000, 3_000  # keyframes whose poses are looked over at each step; the older ones take turns
SLACK = 1e-3  # metres, and about radians; a smaller change waits until the end


def dated(path: Path, time: float | None = None) -> Path:
    """A name beside `path` that is free."""
    moment = datetime.now() if time is None else datetime.fromtimestamp(time)
    name = path.with_stem(f"{path.stem}-{moment:%Y%m%d-%H%M%S-%f}")
    return dated(path) if name.exists() else name


class Recorder:
    """`step` runs on mapping's thread. All that touches the disk runs on one other."""

    def __init__(self, session: Session, path: Path) -> None:
        self._session, self.path = session, path
        self._writer: MapWriter | None = None
        self._kept: Path | None = None
        self._keyframes = self._detections = self._turn = 0  # taken so far; the next of the older keyframes
        self._run = session.run
        self._version, self._unswept = -1, 0  # at the last step; older keyframes not looked over since it changed

    @property
    def is_open(self) -> bool:
        return self._writer is not None

    def open(self) -> str:
        """A map that is there is kept under its date. Any other file is left alone. Returns what was done."""
        try:
            writer, note = MapWriter(self.path), ""
        except InputError as error:
            self.path, note = dated(self.path), f", since {error}"
            writer = MapWriter(self.path)
        try:
            if self.path.exists():
                self._kept = _keep(self.path)
                note = f", and the one that was there is kept as {self._kept}"
        except OSError:
            writer.close()
            raise
        self._writer = writer
        return f"the map is written to {self.path}{note}"

    def step(self, whole: bool = False) -> Callable[[], None]:
        """Take what has changed, and return what writes it. Unless `whole`, the run's length adds nothing to that."""
        session, ledger, mapper = self._session, self._session.ledger, self._session.mapper
        if consolidated := self._run != session.run:
            self._run, self._keyframes, self._detections = session.run, 0, 0
        first, self._keyframes = self._keyframes, len(ledger.keyframes)
        if self._version != session.version:
            self._version, self._unswept = session.version, first
        elif self._unswept <= 0 and not whole:
            return self._commit

        keyframes, labels = ledger.keyframes[first:], iter(ledger.labels[self._detections :])
        frames = [Frame(k.time, mapper.origin @ k.odometry, unpack(k.rows, labels)) for k in keyframes]
        self._detections += sum(len(keyframe.rows) for keyframe in keyframes)
        revised = {merge.id for k in keyframes for merge in k.revision.merges}
        revised.update(index for k in keyframes for index in k.revision.retracted)
        owners = {track: owner for k in keyframes for track, owner in k.revision.owners.items()}
        owners = dict(zip(owners, ledger.numbering.ids([*owners.values()]).tolist(), strict=True))
        part, segments = replace(session.part(first, sorted(revised), whole), frames=frames), mapper.segment_numbers()
        moves = [(s.start, mapper.poses(s), segments[s.start : s.stop]) for s in self._spans(first, whole) if s]

        def write() -> None:
            assert self._writer is not None
            if consolidated:
                self._writer.clear_frames()
            self._writer.give(owners)
            self._writer.add(part, 0.0 if whole else SLACK)
            for move in moves:
                self._writer.move(*move, 0.0 if whole else SLACK)
            self._commit()

        return write

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()
            self._writer = None

    def discard(self) -> None:
        """Once another file holds all of this one."""
        if self.is_open:
            self.close()
            self.path.unlink(missing_ok=True)

    def withdraw(self) -> None:
        """Put back the map that was there."""
        self.close()
        if self._kept:
            self._kept.replace(self.path)
            self._kept.unlink(missing_ok=True)  # if nothing was written yet, both names were of one file

    def _commit(self) -> None:
        assert self._writer is not None
        self._writer.commit()

    def _spans(self, written: int, whole: bool) -> list[range]:
        newest = 0 if whole else max(written - NEWEST, 0)
        start = self._turn if self._turn < newest else 0
        self._turn = min(start + OLDER, newest)
        self._unswept -= max(self._turn - start, NEWEST)
        return [range(start, self._turn), range(newest, written)]


def _keep(path: Path) -> Path:
    kept = dated(path, path.stat().st_mtime)
    try:
        os.link(path, kept)  # so that the name is never without a map
    except OSError:
        path.rename(kept)
    return kept
