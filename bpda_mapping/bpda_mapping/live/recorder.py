"""One session's map, written to one file as it grows."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from bpda_core.detection import Frame, unpack
from bpda_core.errors import InputError
from bpda_core.mapfile import MapWriter
from bpda_core.mapfile.copies import CONFLICT, RUN, back_up, dated, prune
from bpda_core.mapfile.seen import conflict_advice
from bpda_mapping.live.given import Given
from bpda_mapping.live.session import Session

NEWEST, OLDER = 1_000, 3_000  # keyframes whose poses are looked over at each step; the older ones take turns
SLACK = 1e-3  # metres, and about radians; a smaller change waits until the end


class Recorder:
    """`step` runs on mapping's thread. All that touches the disk runs on one other.

    It writes to the `target`, or if it is told to go `beside` it or must, to a dated file. It deletes none of `spared`.
    """

    def __init__(self, session: Session, given: Given, target: Path, spared: set[Path], beside: bool = False) -> None:
        self._session, self._given, self._target, self._spared = session, given, target, spared
        self._path = dated(target, RUN) if beside else target
        self._writer: MapWriter | None = None
        self._kept: Path | None = None
        self._conflict = ""
        self._keyframes = self._detections = self._turn = 0  # taken so far; the next of the older keyframes
        self._run = session.run
        self._version, self._unswept = -1, 0  # at the last step; older keyframes not looked over since it changed

    @property
    def is_open(self) -> bool:
        return self._writer is not None

    @property
    def path(self) -> Path:
        writer = self._writer
        return writer.path if writer else self._path

    @property
    def conflict(self) -> str:
        """What to do, if another program's work has taken the place that this map was to have."""
        cause = self._conflict if self.path == self._path else f"{self._path}: another program has replaced it"
        return cause and conflict_advice(cause, self._target, self.path)

    def open(self) -> str:
        """A map that is there is kept as a backup. Any other file is left alone. Returns what was done."""
        note = ""
        try:
            writer = self._given.files.writer(self._path)
        except InputError as error:
            if self._path == self._given.path:
                self._conflict = str(error)
            self._path = dated(self._target, CONFLICT if self._conflict else RUN)
            note = f", since {error}"
            writer = MapWriter(self._path)
        self._path = writer.path
        try:
            if self._path.exists():
                self._kept = back_up(self._path, self._spared)
                note = f", and the one that was there is kept as {self._kept}"
            prune(self._target, RUN, self._spared)
        except OSError:
            writer.close()
            raise
        self._writer = writer
        return f"the map is written to {self._path}{note}"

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
            self.path.unlink(missing_ok=True)
            self.close()

    def withdraw(self) -> None:
        """Put back the map that was there."""
        if self._kept and not self.conflict:
            self._kept.replace(self.path)
            self._kept.unlink(missing_ok=True)  # if nothing was written yet, both names were of one file
        self.close()

    def _commit(self) -> None:
        assert self._writer is not None
        self._writer.commit()

    def _spans(self, written: int, whole: bool) -> list[range]:
        newest = 0 if whole else max(written - NEWEST, 0)
        start = self._turn if self._turn < newest else 0
        self._turn = min(start + OLDER, newest)
        self._unswept -= max(self._turn - start, NEWEST)
        return [range(start, self._turn), range(newest, written)]
