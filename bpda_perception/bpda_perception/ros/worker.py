"""A thread for the frames that the node can walk away from. Nothing interrupts TensorRT while it builds an engine."""

from __future__ import annotations

import atexit
import os
from concurrent.futures import Future
from queue import SimpleQueue
from threading import Lock, Thread
from typing import Any, Callable, TypeVar

PATIENCE = 1.0  # seconds for which a job is waited for, which is enough for an ordinary frame
Result = TypeVar("Result")


class Worker:
    """Runs jobs in turn, and then `last`. Unlike a ThreadPoolExecutor, it does not keep the process from ending."""

    def __init__(self, last: Callable[[], None]) -> None:
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._lock = Lock()
        self._done: Callable[[], None] | None = None
        self._newest: Future[Any] = Future()
        self._thread = Thread(target=self._work, args=[last], name="perception", daemon=True)
        self._thread.start()

    def submit(self, job: Callable[[], Result], done: Callable[[], None]) -> Future[Result]:
        self._newest, self._done = Future(), done
        self._jobs.put((self._newest, job))
        return self._newest

    def abandon(self) -> None:
        """A job that has begun runs on, but `done` is not called after this."""
        self._newest.cancel()
        with self._lock:
            self._done = None

    def close(self) -> None:
        self._jobs.put(None)
        self._thread.join(PATIENCE)
        if self._thread.is_alive():
            atexit.register(self._exit_if_busy)

    def _work(self, last: Callable[[], None]) -> None:
        for future, job in iter(self._jobs.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job())
                except Exception as error:
                    future.set_exception(error)
                with self._lock:
                    if self._done:
                        self._done()
        last()

    def _exit_if_busy(self) -> None:
        """A library that is unloaded under a running thread would crash."""
        if self._thread.is_alive():
            os._exit(0)
