"""Runs trials in parallel, and keeps each result at once, so that an interrupted study goes on where it stopped."""

import fcntl
import hashlib
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any

import joblib

from bpda.bench.metrics import Figures
from bpda.bench.trials import Trial, attempt
from bpda_core.errors import InputError

BATCH = 8  # trials for each worker between savings, on a backend that cannot hand results back one by one


class Logbook:
    """A line of JSON for each finished trial."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("a+", encoding="utf-8")
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{path}: another benchmark is writing to it") from None
        text = path.read_text("utf-8", "replace")
        self._file.write("\n" * (text[-1:] not in ("", "\n")))
        self.figures: dict[str, Figures] = {}
        self.foreign: set[str] = set()  # keys of results from other code
        for line in text.splitlines():
            try:
                entry = json.loads(line)
                if "error" not in entry["figures"]:
                    self.figures[entry["key"]] = entry["figures"]
                    self.foreign |= {entry["key"]} if entry["code"] != _code() else set()
            except (ValueError, KeyError, TypeError):  # cut off while it was written: it runs again
                continue

    def add(self, trial: Trial, figures: Figures) -> None:
        self.figures[trial.key] = figures
        entry = {"key": trial.key, "code": _code(), "trial": trial._asdict(), "figures": figures}
        print(json.dumps(entry), file=self._file, flush=True)

    def close(self) -> None:
        self._file.close()


def run_trials(
    trials: Iterable[Trial], book: Logbook, jobs: int, backend: str, report: Callable[[int, int], None]
) -> None:
    """Run those that `book` lacks, after those that they need."""
    wanted = [trial for trial in dict.fromkeys(trials) if trial.key not in book.figures]
    first = [trial for trial in dict.fromkeys(t.needs for t in wanted) if trial and trial.key not in book.figures]
    stages, done = (first, [trial for trial in wanted if trial not in first]), 0
    total = sum(map(len, stages))
    if not total:
        return
    with _cluster(backend), joblib.parallel_config(backend, n_jobs=jobs):
        for stage in stages:
            report(done, total)
            for trial, figures in _results([(t, book.figures[t.needs.key] if t.needs else {}) for t in stage]):
                book.add(trial, figures)
                done += 1
                report(done, total)


def _results(tasks: list[tuple[Trial, Figures]]) -> Iterator[tuple[Trial, Figures]]:
    calls = [joblib.delayed(_guarded)(*task) for task in tasks]
    if joblib.parallel.get_active_backend()[0].supports_return_generator:
        yield from joblib.Parallel(return_as="generator_unordered", batch_size=1)(calls)
    else:
        size = BATCH * joblib.effective_n_jobs(None)
        for start in range(0, len(calls), size):
            yield from joblib.Parallel()(calls[start : start + size])


def _guarded(trial: Trial, needed: Figures) -> tuple[Trial, Figures]:
    """One trial's failure is a result, and does not end the study."""
    try:
        return trial, {"error": needed["error"]} if "error" in needed else attempt(trial, needed.get("learnt"))
    except Exception as error:
        return trial, {"error": f"{type(error).__name__}: {error}"}


def _cluster(backend: str) -> AbstractContextManager[Any]:
    """Dask finds its cluster by DASK_SCHEDULER_ADDRESS, and Ray by RAY_ADDRESS. Without, each starts a local one."""
    try:
        if backend == "dask":
            from distributed import Client

            local = {"dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}  # a trial is timed on its own core
            return Client() if "DASK_SCHEDULER_ADDRESS" in os.environ else Client(**local)
        if backend == "ray":
            os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
            from ray.util.joblib import register_ray

            register_ray()
    except (ImportError, OSError) as error:
        raise InputError(f"--backend {backend}: {error}") from None
    return nullcontext()


@cache
def _code() -> str:
    """A name for the sources that results depend on."""
    digest = hashlib.sha256()
    for package in ("bpda", "bpda_backend", "bpda_core", "bpda_mapping"):
        for path in sorted(Path(str(sys.modules[package].__file__)).parent.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]
