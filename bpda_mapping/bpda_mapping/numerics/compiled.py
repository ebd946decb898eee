"""The decorators that compile a function once and keep it on disk."""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

KNOWN = [(0, 68)]  # versions of numba that `linking` has been checked with; others compile in their own, slower way
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on first use."""
    return _compiled(function, forceinline=True)


def long_kernel(function: Function) -> Function:
    """One that takes long enough for other threads to be let run meanwhile."""
    return _compiled(function, nogil=True)


def routine(function: Function) -> Function:
    """One that makes no array, and returns none. It counts no references, so calls to it are cheap."""
    return _compiled(function, _nrt=False)


def inline(function: Function) -> Function:
    """A routine that is small enough to be compiled into each of its callers."""
    return _compiled(function, _nrt=False, forceinline=True)


def _compiled(function: Function, **options: bool) -> Function:
    """The rest of the program keeps its own numba cache."""
    settings = {"nopython": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True} | options

    @contextmanager
    def own_cache() -> Iterator[None]:
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_folder() / _digest(function.__module__))
        try:
            yield
        finally:
            numba.config.CACHE_DIR = theirs

    if numba.version_info.short in KNOWN and not numba.config.DISABLE_JIT:
        from bpda_mapping.numerics.linking import Entry

        return cast(Function, Entry(function, own_cache, settings))
    with own_cache():
        return numba.jit(cache=True, **settings)(function)


@cache
def _digest(module: str) -> str:
    """A name for a module's source and all that it imports from this project.

    numba checks only a kernel's own file, so it would serve stale code when a kernel or constant in another changes.
    """
    modules = [module]
    for name in modules:
        imports = re.findall(r"^from (bpda_[\w.]+) import", _source(name), re.MULTILINE)
        modules += [other for other in dict.fromkeys(imports) if other not in modules]
    return hashlib.sha256("".join(map(_source, modules)).encode()).hexdigest()[:16]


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
