"""The maps on a robot's disk: which is read, which is written, and when."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from time import monotonic
from typing import Protocol

from bpda_core.errors import InputError
from bpda_core.mapfile import map_path
from bpda_core.mapfile.copies import dated
from bpda_core.settings import Settings
from bpda_mapping.live.given import Given, absolute
from bpda_mapping.live.modes import WRITE_BACK
from bpda_mapping.live.recorder import Recorder
from bpda_mapping.live.session import Session

PERIOD, RETRY = 0.8, 3.0  # seconds from one step of the live map to the next, and after one that failed
SLOW = 3.0  # seconds of one step that are worth a word


class Log(Protocol):
    def info(self, text: str, /) -> object: ...

    def error(self, text: str, /) -> object: ...


def default_path() -> Path:
    return absolute(f"{os.environ.get('ROS_HOME') or '~/.ros'}/bpda/map.db")


class Archive:
    """Writes the live map on a thread of its own. `live` is the parameter `live_map`."""

    def __init__(self, live: str, log: Log) -> None:
        self._live = None if live.lower() == "none" else map_path(absolute(live)) if live else default_path()
        self._log, self._thread = log, ThreadPoolExecutor(1)
        self._loaded: set[Path] = set()
        self._recorder: Recorder | None = None
        self._draft: Recorder | None = None  # of a map to update: this run alone, until it is localised
        self._job: Future[None] | None = None
        self._began, self._failure = -RETRY, ""

    def start(self, settings: Settings, given: Given) -> Session:
        """Another session. The last one's file is finished."""
        session = Session(settings, given.stored, extend=given.mode != "localise")
        self._finish(given)
        self._session = session
        self._given = given
        if given.path and given.stored:
            self._loaded.add(given.path)
        target = given.path if given.mode in WRITE_BACK else self._live
        if target and given.mode != "localise":
            self._recorder = self._record(target, beside=target in self._loaded)
            self._draft = self._recorder if given.stored and given.mode in WRITE_BACK else None
        return session

    @property
    def path(self) -> Path | None:
        """Of the live map."""
        return self._recorder.path if self._recorder else None

    def problems(self) -> list[str]:
        problems = []
        given = self._given
        if given.mode == "update" and not given.stored:
            problems.append(f"this is a new site: there was no {given.path}. If that is meant, use the mode create")
        if self._recorder and self._recorder.conflict:
            problems.append(self._recorder.conflict)
        if self._failure and self._recorder:
            problems.append(f"the map cannot be written: {self._failure}; what is saved is safe, and mapping goes on")
        elif self._job and monotonic() - self._began > SLOW:
            problems.append(f"the disk is slow: the live map is {monotonic() - self._began:.0f} s behind")
        return problems

    def poll(self) -> None:
        """Call this often. It never waits for the disk."""
        if self._job and self._job.done():
            job, self._job = self._job, None
            job.result()
        recorder = self._current()
        if self._job or not recorder or monotonic() - self._began < (RETRY if self._failure else PERIOD):
            return
        if recorder.is_open:
            draft = None if recorder is self._draft else self._draft
            self._began, self._job = monotonic(), self._thread.submit(self._write, recorder, recorder.step(), draft)
        else:
            self._began = monotonic() - PERIOD
            self._job = self._thread.submit(self._write, recorder)

    def flush(self) -> Callable[[], None]:
        """Begin to write all that the live map lacks. Returns a function that waits for it."""
        recorder = self._current()
        return self._thread.submit(recorder.step(whole=True) if recorder and recorder.is_open else lambda: None).result

    def saver(self, name: str) -> tuple[Path, Callable[[], None]]:
        """Where the map goes, and what writes it as it is now. That may run on another thread."""
        path = absolute(name) if name else dated(default_path())
        if not self._session.ledger.keyframes:
            raise InputError("nothing has been mapped yet")
        if path == self._given.path and not self._session.in_map:
            raise InputError(f"not localised in {path}, which would be lost; save this run under another name")
        if (recorder := self._current()) and path == recorder.path:
            return path, self._thread.submit(self._save_live, recorder, recorder.step(whole=True), path).result
        files = self._given.files
        snapshot = self._session.snapshot()
        return path, lambda: files.save(path, snapshot())

    def close(self) -> None:
        self._finish()
        self._thread.shutdown()

    def _record(self, target: Path, beside: bool = False) -> Recorder:
        return Recorder(self._session, self._given, target, set(self._loaded), beside)

    def _current(self) -> Recorder | None:
        draft, recorder = self._draft, self._recorder
        if draft and recorder and (source := self._given.path) and self._session.in_map == (draft is recorder):
            if self._session.in_map:
                self._recorder = self._record(source)
            else:  # it was localised wrongly
                self._log.info(f"{source} is put back as it was")
                self._thread.submit(draft.discard)
                self._thread.submit(recorder.withdraw)
                self._recorder = self._draft = self._record(source, beside=True)
        return self._recorder if self._recorder and self._session.ledger.keyframes else None

    def _finish(self, following: Given | None = None) -> None:
        if self._recorder and (recorder := self._current()):
            draft = None if recorder is self._draft else self._draft
            self._thread.submit(self._write, recorder, recorder.step(whole=True), draft)
            if following and recorder.is_open and following.path == recorder.path:  # that last step is no conflict
                self._thread.submit(following.files.note, recorder.path)
            for each in filter(None, (recorder, draft)):
                self._thread.submit(each.close)
        self._recorder = self._draft = None

    def _save_live(self, recorder: Recorder, step: Callable[[], None], path: Path) -> None:
        if not recorder.is_open:
            self._log.info(recorder.open())
        step()
        if recorder.path != path:
            raise InputError(recorder.conflict or f"{path} cannot be replaced; the map is in {recorder.path}")

    def _write(self, recorder: Recorder, step: Callable[[], None] | None = None, draft: Recorder | None = None) -> None:
        try:
            if not recorder.is_open:
                self._log.info(recorder.open())
            if step:
                step()
            if draft:
                draft.discard()
        except OSError as error:
            if not self._failure:
                self._log.error(f"the map cannot be written: {error}")
            self._failure = str(error)
        else:
            if self._failure:
                self._log.info(f"{recorder.path} is written again")
            self._failure = ""
