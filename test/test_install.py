"""The distribution works outside the checkout. Its dependencies are this environment's."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import scenes

ROOT = Path(__file__).resolve().parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
def test_an_installed_bpda_maps_and_answers(source, tmp_path):
    if source == "wheel":
        subprocess.run([*PIP, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT], check=True)
        (package,) = tmp_path.glob("bpda-*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    site = tmp_path / "site"
    subprocess.run([*PIP, "install", "--no-deps", "--target", site, package], check=True)

    def run(*command):
        environment = os.environ | {"PYTHONPATH": str(site), "NUMBA_DISABLE_JIT": str(int(source == "wheel"))}
        return subprocess.run(command, cwd=tmp_path, env=environment, check=True, stdout=subprocess.PIPE).stdout

    where = "for p in ('bpda', 'bpda_backend', 'bpda_core', 'bpda_mapping'): print(__import__(p).__file__)"
    assert run(sys.executable, "-c", where).decode().count(str(site)) == 4
    scene = scenes.room(60)
    run(site / "bin/bpda", "run", scene.write(tmp_path / "in"), "--out", "out", "--method", "paper")
    assert len(json.loads(run(site / "bin/bpda", "query", "out/map.db", "--json"))) >= len(scene.points) / 2
