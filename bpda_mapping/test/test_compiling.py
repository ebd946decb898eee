"""Kernels give the same whichever way they are compiled, and only the first start speaks of it."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest

from bpda_mapping.numerics import compiled

KERNELS = """
import numpy as np
from bpda_mapping.numerics import compiled

compiled.KNOWN = {known}


@compiled.inline
def scaled(values, k, factor):
    return factor * values[k]


@compiled.kernel
def ends(values):
    out = np.empty(2)
    out[0], out[1] = scaled(values, 0, 2), scaled(values, -1, 3)
    return out
"""
CALL = "from kernels import *; a = np.arange(1.0, 5); print(*ends(a), scaled(a, 1, 5), len(ends.stats.cache_hits))"


@pytest.mark.parametrize("known", ["compiled.KNOWN", "[]"])
def test_a_kernel_is_compiled_once_and_then_loaded_with_any_numba(tmp_path, known):
    (tmp_path / "kernels.py").write_text(KERNELS.format(known=known))
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True}
    outputs = [subprocess.check_output([sys.executable, "-c", CALL], **options) for _ in range(2)]
    assert outputs == ["2.0 12.0 10.0 0\n", "2.0 12.0 10.0 1\n"]


def test_processes_that_start_together_compile_a_kernel_once(tmp_path):
    if numba.version_info.short not in compiled.KNOWN:
        pytest.skip("this numba compiles in its own way")
    (tmp_path / "kernels.py").write_text(KERNELS.format(known="compiled.KNOWN"))
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True}
    with ThreadPoolExecutor(2) as pool:
        outputs = pool.map(lambda _: subprocess.check_output([sys.executable, "-c", CALL], **options), range(2))
    assert sorted(outputs) == ["2.0 12.0 10.0 0\n", "2.0 12.0 10.0 1\n"]


def test_a_later_start_says_nothing_of_compiling(tmp_path):
    start = "import bpda, bpda_mapping.warm_up as w; w.warm_up(bpda.Settings(), lambda: print('compiling'))"
    *_, later = (subprocess.check_output([sys.executable, "-c", start], text=True, cwd=tmp_path) for _ in range(2))
    assert later == ""
