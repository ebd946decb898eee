"""What can be known of the images without an engine. The scripts that they call run elsewhere in the suite:
install-python in test/python38, install-noetic in the bridge's tests, the others in bpda_bringup's.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
DOCKER = ROOT / "docker"
IMAGES = sorted(DOCKER.glob("*.Dockerfile"))


def run(tool, *arguments, **variables):
    program = shutil.which(tool, path=Path(sys.executable).parent)
    if not program:
        pytest.skip(f"needs {tool}, from the lint group")
    done = subprocess.run([program, *arguments], env=os.environ | variables, capture_output=True, text=True)
    return done.returncode, done.stdout if done.returncode == 0 else done.stdout + done.stderr


def test_the_dockerfiles_and_scripts_pass_their_linters():
    scripts = [path for path in DOCKER.iterdir() if path.read_text().startswith("#!/usr/bin/env bash")]
    assert (len(IMAGES), len(scripts)) == (4, 4)
    assert run("hadolint", "--failure-threshold", "style", *IMAGES) == (0, "")
    assert run("shellcheck", *scripts, ROOT / "test/python38", ROOT / "test/noetic/install") == (0, "")


@pytest.mark.parametrize("image", IMAGES, ids=lambda path: path.stem)
def test_a_base_is_pinned_and_each_script_is_copied_before_it_runs(image):
    text, copied = image.read_text(), []
    assert re.search(r"^FROM \S+(@sha256:[0-9a-f]{64}|-l4t-r\d+\.\d+\.\d+)$", text, re.MULTILINE)
    sent = [ROOT / line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")]
    for line in text.splitlines():
        if line.startswith("COPY"):
            copied.append(ROOT / line.split()[1])
            assert copied[-1].exists()
            assert copied[-1] == ROOT or any(
                each.match(str(p)) for p in sent for each in (copied[-1], copied[-1].parent)
            )
        for script in re.findall(r"/src/(docker/[\w-]+)", line):
            assert os.access(ROOT / script, os.X_OK)
            assert any((ROOT / script).is_relative_to(each) for each in copied)


@pytest.mark.parametrize(
    ("lock", "python", "platform"),
    [  # Ubuntu 22.04 has glibc 2.35, and 20.04 has 2.31
        ("humble", "3.10.12", "aarch64-manylinux_2_35"),
        ("humble", "3.10.12", "x86_64-manylinux_2_35"),
        ("robot", "3.10.12", "aarch64-manylinux_2_35"),
        ("python38", "3.8.10", "aarch64-manylinux_2_31"),
    ],
)
def test_every_pin_has_a_wheel_and_the_pins_need_no_other(lock, python, platform):
    pins = ROOT / f"requirements/{lock}.txt"
    options = ["--quiet", "--no-header", "--no-annotate", "--only-binary", ":all:", "--python", sys.executable]
    found = run("uv", "pip", "compile", pins, "--python-version", python, "--python-platform", platform, *options)
    assert found == (0, pins.read_text())


@pytest.mark.parametrize("machine", ["desktop", "orin", "xavier"])
def test_compose_reads_each_machines_file_with_the_bridge(machine):
    files = ["-f", DOCKER / f"compose.{machine}.yaml", "-f", DOCKER / "compose.noetic.yaml"]
    status, text = run("docker-compose", *files, "config", "--format", "json", BPDA_MAPPING="preset:=outdoor a:=b")
    assert status == 0, text
    services = json.loads(text)["services"]
    builds = {name: Path(each["build"]["context"], each["build"]["dockerfile"]) for name, each in services.items()}
    images = {"mapping": "desktop", "bridge": "desktop", "noetic": "noetic", "perception": machine}
    assert builds == {name: DOCKER / f"{image}.Dockerfile" for name, image in images.items()}
    assert services["mapping"]["command"][-3:] == ["bpda.launch.py", "preset:=outdoor", "a:=b"]
    assert services["perception"].get("runtime") == (None if machine == "desktop" else "nvidia")
    for name, service in services.items():
        assert (service["network_mode"], service["ipc"]) == ("host", "host")
        assert [(volume["source"], volume["target"]) for volume in service["volumes"]] == [("data", "/data")]
        assert "HOME=/data ROS_HOME=/data/" in builds[name].read_text()
