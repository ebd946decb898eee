"""The images' scripts, on this ROS. bpda_interfaces takes a minute to compile, so the workspace's own stands in."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("rclpy")

ROOT = Path(__file__).resolve().parents[2]
MAP_A_ROOM = """
import pathlib, sys, scenes
from bpda.cli import main
folder = scenes.room(40).write(pathlib.Path("in"))
for method in ("bpda", "paper"):
    sys.argv = ["bpda", "run", str(folder), "--out", method, "--method", method]
    try:
        main()
    except SystemExit as end:
        assert not end.code
"""


def output(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def test_the_xaviers_workspace_builds_and_its_entrypoint_puts_it_and_the_pins_first(tmp_path):
    choice = ["--packages-up-to", "bpda_perception", "--packages-ignore", "bpda_interfaces"]
    output(ROOT / "docker/install-workspace", tmp_path, *choice)
    (tmp_path / "python").mkdir()
    (tmp_path / "python/yaml.py").touch()
    where = "import bpda_core, bpda_perception, rclpy, yaml; print(bpda_core, bpda_perception, yaml)"
    assert output(tmp_path / "entrypoint", "python3", "-c", where, cwd="/").count(str(tmp_path)) == 3
    assert not list(tmp_path.rglob("bpda_mapping"))


def test_warming_leaves_no_kernel_for_a_run_to_compile(tmp_path):
    def kernels(*arguments):
        """Those that a program loads or compiles, whichever the cache makes it do."""
        paths = f"{ROOT / 'test'}:{os.environ.get('PYTHONPATH', '')}"
        environment = os.environ | {"NUMBA_DEBUG_CACHE": "1", "PYTHONPATH": paths}
        log = output(sys.executable, *arguments, env=environment, cwd=tmp_path)
        return set(re.findall(r"data (?:saved to|loaded from) '(.*)'", log))

    warmed, used = kernels("-m", "bpda", "warm", "--all"), kernels("-c", MAP_A_ROOM)
    assert used and used <= warmed
