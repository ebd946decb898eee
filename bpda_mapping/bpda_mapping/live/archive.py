"""The maps on a robot's disk: which is read, which is written, and when."""

import os
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Literal, Protocol

from bpda_core.errors import InputError
from bpda_core.mapfile import StoredMap, load_map, map_path
from bpda_core.settings import Settings
from bpda_mapping.live.recorder import Recorder, dated
from bpda_mapping.live.session import Session

Mode = Literal["extend", "update", "localise"]
PERIOD, RETRY = 0.8, 3.0  # seconds from one step of the live map to the next, and after one that failed
SLOW = 3.0  # seconds of one step that are worth a word


class Log(Protocol):
    def info(self, text: str, /) -> object: ...

    def error(self, text: str, /) -> object: ...


def default_path() -> Path:
    return absolute(f"{os.environ.get('ROS_HOME') or '~/.ros'}/bpda/map.db")


def absolute(name: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(name)))  # noqa: PTH111 (Path's raises for an unknown user)


def read(name: str, mode: Mode) -> tuple[Path, StoredMap | None]:
    """A map to go on from. One that is to be updated need not exist yet."""
    path = map_path(absolute(name)).resolve()
    return path, None if mode == "update" and not path.exists() else load_map(path, observations=False)


class Archive:
    """Writes the live map on a thread of its own. `live` is the parameter `live_map`.

    The sessions' hindsight runs on the `executor`.
    """

    def __init__(self, live: str, log: Log, executor: Executor | None = None) -> None:
        self._live = None if live.lower() == "none" else map_path(absolute(live)) if live else default_path()
        self._log, self._thread = log, ThreadPoolExecutor(1)
        self._given: set[Path] = set()  # every file that was loaded
        self._recorder: Recorder | None = None
        self._draft: Recorder | None = None  # of a map to update: this run alone, until it is localised
        self._job: Future[None] | None = None
        self._executor = executor
        self._began, self._failure = -RETRY, ""

    def start(
        self, settings: Settings, path: Path | None = None, stored: StoredMap | None = None, mode: Mode = "extend"
    ) -> Session:
        """Another session, from nothing or from what `read` gave. The last one's file is finished."""
        session = Session(settings, stored, extend=mode != "localise", executor=self._executor)
        self._finish()
        self._session, self._source, target = session, path, self._live
        self._given |= {path} if path and stored else set()
        if mode == "update":
            target = path or target
        if target and mode != "localise":
            self._recorder = Recorder(session, dated(target) if target in self._given else target)
            self._draft = self._recorder if stored and mode == "update" else None
        return session

    @property
    def path(self) -> Path | None:
        """Of the live map."""
        return self._recorder.path if self._recorder else None

    def problems(self) -> list[str]:
        if self._failure and self._recorder:
            return [f"the map cannot be written: {self._failure}; what is saved is safe, and mapping goes on"]
        if self._job and monotonic() - self._began > SLOW:
            return [f"the disk is slow: the live map is {monotonic() - self._began:.0f} s behind"]
        return []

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
        if path == self._source and not self._session.in_map:
            raise InputError(f"not localised in {path}, which would be lost; save this run under another name")
        if (recorder := self._current()) and recorder.is_open and path == recorder.path:
            return path, self.flush()
        return path, partial(self._session.saver(), path)

    def close(self) -> None:
        self._finish()
        self._thread.shutdown()

    def _current(self) -> Recorder | None:
        session, draft, recorder = self._session, self._draft, self._recorder
        if draft and recorder and self._source and session.in_map == (draft is recorder):
            if session.in_map:
                self._recorder = Recorder(session, self._source)
            else:  # it was localised wrongly
                self._log.info(f"{self._source} is put back as it was")
                self._thread.submit(draft.discard)
                self._thread.submit(recorder.withdraw)
                self._recorder = self._draft = Recorder(session, dated(self._source))
        return self._recorder if self._recorder and self._session.ledger.keyframes else None

    def _finish(self) -> None:
        if self._recorder and (recorder := self._current()):
            draft = None if recorder is self._draft else self._draft
            self._thread.submit(self._write, recorder, recorder.step(whole=True), draft)
            for each in filter(None, (recorder, draft)):
                self._thread.submit(each.close)
        self._recorder = self._draft = None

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
