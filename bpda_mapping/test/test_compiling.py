"""A kernel is compiled once, and only the first start speaks of it."""

import os
import subprocess
import sys

KERNELS = """
import numpy as np
from bpda_mapping.numerics import compiled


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


def test_a_kernel_is_compiled_once_and_then_loaded(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True}
    outputs = [subprocess.check_output([sys.executable, "-c", CALL], **options) for _ in range(2)]
    assert outputs == ["2.0 12.0 10.0 0\n", "2.0 12.0 10.0 1\n"]


def test_a_later_start_says_nothing_of_compiling(tmp_path):
    start = "import bpda, bpda_mapping.warm_up as w; w.warm_up(bpda.Settings(), lambda: print('compiling'))"
    *_, later = (subprocess.check_output([sys.executable, "-c", start], text=True, cwd=tmp_path) for _ in range(2))
    assert later == ""
