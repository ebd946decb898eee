"""The decorators that compile a function once and keep it on disk."""

import hashlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
NO_ARRAYS = {"_nrt": False}  # numba's switch for code that makes no array. It counts no references, so calls are cheap.


def kernel(function: Function) -> Function:
    """A function that Python calls. It is compiled on first use."""
    return _cached(function, forceinline=True)


def long_kernel(function: Function) -> Function:
    """One that takes long enough for other threads to be let run meanwhile."""
    return _cached(function, nogil=True)


def lean_kernel(function: Function) -> Function:
    """One that makes no array, and returns none."""
    return _cached(function, **NO_ARRAYS)


def part(function: Function) -> Function:
    """A function that is compiled only into the kernels that call it. Called from Python, it runs as Python."""
    return cast(Function, register_jitable(**OPTIONS, forceinline=True)(function))


def routine(function: Function) -> Function:
    """A part that makes no array, and returns none."""
    return cast(Function, register_jitable(**OPTIONS, **NO_ARRAYS)(function))


def inline(function: Function) -> Function:
    """A routine that is small enough to be copied into each of its callers."""
    return cast(Function, register_jitable(**OPTIONS, **NO_ARRAYS, forceinline=True)(function))


def _cached(function: Function, **options: bool) -> Function:
    """The rest of the program keeps its own numba cache."""
    theirs = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_folder() / _digest(function.__module__))
    try:
        return cast(Function, numba.njit(cache=True, **OPTIONS, **options)(function))
    finally:
        numba.config.CACHE_DIR = theirs


def prepare(module: str, name: str, rehearse: Callable[[], None]) -> None:
    """Compile or load the kernels that `rehearse` calls, among those that `module` imports.

    Their signatures are then kept under `name`, so a later start needs no rehearsal.
    """
    if numba.config.DISABLE_JIT:
        return
    path = _folder() / _digest(module) / f"{name}-{numba.__version__}-{sys.implementation.cache_tag}"
    kernels = {
        (home, key): value
        for home in _imported(module)
        for key, value in vars(sys.modules[home]).items()
        if is_jitted(value) and value.__module__ == home
    }
    try:
        signatures = pickle.loads(path.read_bytes())
    except Exception:  # there is none yet, or it is half written, or from another NumPy
        rehearse()
        with suppress(OSError):
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(pickle.dumps([(key, each) for key in kernels for each in kernels[key].signatures]))
    else:
        for key, signature in signatures:
            kernels[key].compile(signature)


@cache
def _digest(module: str) -> str:
    """A name for a module's source and all that it imports from this project.

    numba checks only a kernel's own file, so it would serve stale code when a kernel or constant in another changes.
    """
    return hashlib.sha256("".join(map(_source, _imported(module))).encode()).hexdigest()[:16]


def _imported(module: str) -> list[str]:
    modules = [module]
    for name in modules:
        modules += [other for other in _imports(name) if other not in modules]
    return modules


@cache
def _imports(module: str) -> list[str]:
    return list(dict.fromkeys(re.findall(r"\nfrom (bpda_[\w.]+) import", _source(module))))


@cache
def _source(module: str) -> str:
    return Path(str(sys.modules[module].__file__)).read_text(encoding="utf-8")


@cache
def _folder() -> Path:
    """NUMBA_CACHE_DIR, or beside the sources, or the user's cache: the first that can be written."""
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    for base in (Path(numba.config.CACHE_DIR or Path(__file__).parent / "__pycache__"), user):
        try:
            (base / "bpda").mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(base / "bpda", os.W_OK):
            return base / "bpda"
    return Path(tempfile.mkdtemp(prefix="bpda-"))
