"""The decorator that compiles a kernel once and keeps it on disk."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

import bpda_core

Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_folder() -> str:
    """A writable folder named after the sources.

    numba checks only a kernel's own file, so it would serve stale code when a kernel or constant in another file
    changes.
    """
    here = Path(__file__).parent
    sources = sorted([*here.rglob("*.py"), *Path(bpda_core.__file__).parent.glob("*.py")])
    name = "kernels-" + hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "bpda"  # noqa: PTH111
    for base in (Path(numba.config.CACHE_DIR or here / "__pycache__"), user):
        try:
            (base / name).mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(base / name, os.W_OK):
            return str(base / name)
    return tempfile.mkdtemp(prefix="bpda-")


_CACHE = _cache_folder()


def kernel(function: Function) -> Function:
    """Compile `function` on first use. The rest of the program keeps its own numba cache."""
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})(function)
    finally:
        numba.config.CACHE_DIR = theirs
