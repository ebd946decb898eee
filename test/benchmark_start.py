"""How long a start takes: benchmark_start.py [OTHER_CHECKOUT [RECORDING]].

The first compile is measured beside that of another checkout, such as the last release's.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import scenes
from benchmark import header, row

PACKAGES = ("bpda", "bpda_core", "bpda_mapping", "bpda_backend", "bpda_perception")
DEPENDENCIES = "foxglove, gtsam, jinja2, numba, pydantic, rich.progress, scipy.optimize, scipy.spatial, typer, yaml"
REPEATS = 7


def timed(*arguments, folder, **environment):
    """Seconds on the clock, and of processor time. Python keeps its own compiled files, as it does once installed."""
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"} | environment
    began, before = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, cwd=folder, env=environment)
    return time.perf_counter() - began, sum(os.times()[2:4]) - before


def main(folder, other=None, recording=None):
    header("first use", "on the clock, s", "processor time, s")
    for checkout in filter(None, (Path(__file__).parents[1], other)):
        paths = os.pathsep.join(str(Path(checkout).resolve() / name) for name in PACKAGES)
        with tempfile.TemporaryDirectory() as cache:
            given = {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": cache}
            row(checkout, *timed("-c", "import bpda; bpda.Slam()", folder=folder, **given))

    recording = Path(recording).resolve() if recording else scenes.room(60).write(folder / "in")
    commands = ("-m", "bpda", "run", recording, "--out", "out"), ("-c", f"import {DEPENDENCIES}")
    ours, theirs = np.median([[timed(*each, folder=folder)[0] for each in commands] for _ in range(REPEATS)], axis=0)
    header("`bpda run` of six seconds, s", "importing the dependencies, s", "ratio")
    row(float(ours), float(theirs), float(ours / theirs))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), *sys.argv[1:])
