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
CONFINEMENT = {
    "RMW_IMPLEMENTATION": "rmw_cyclonedds_cpp",
    "ROS_DOMAIN_ID": "7",
    "ROS_LOCALHOST_ONLY": "1",
    "ROS_DISCOVERY_SERVER": "127.0.0.1:11811",
    "ROS_SECURITY_ENABLE": "true",
    "ROS_SECURITY_STRATEGY": "Enforce",
    "ROS_SECURITY_KEYSTORE": "/home/robot/keys",
    "ROS_SECURITY_ENCLAVE_OVERRIDE": "/bpda",
    "FASTDDS_BUILTIN_TRANSPORTS": "SHM",
    "FASTRTPS_DEFAULT_PROFILES_FILE": "/home/robot/dds.xml",
    "CYCLONEDDS_URI": '<General><Interfaces><NetworkInterface name="lo"/></Interfaces></General>',
}
UNCONFINED = {name: value for name, value in os.environ.items() if name not in CONFINEMENT}


def run(tool, *arguments, **variables):
    program = shutil.which(tool, path=Path(sys.executable).parent)
    if not program:
        pytest.skip(f"needs {tool}, from the lint group")
    done = subprocess.run([program, *arguments], env=UNCONFINED | variables, capture_output=True, text=True)
    return done.returncode, done.stdout if done.returncode == 0 else done.stdout + done.stderr


def test_the_dockerfiles_and_scripts_pass_their_linters():
    scripts = [path for path in DOCKER.iterdir() if path.read_text().startswith("#!/usr/bin/env bash")]
    assert (len(IMAGES), len(scripts)) == (4, 4)
    assert run("hadolint", "--failure-threshold", "style", *IMAGES) == (0, "")
    assert run("shellcheck", *scripts, ROOT / "test/python38", ROOT / "test/noetic/install") == (0, "")


@pytest.mark.parametrize("image", IMAGES, ids=lambda path: path.stem)
def test_a_base_is_pinned_and_each_script_is_copied_before_it_runs(image):
    text, copied = image.read_text(), []
    for name, default in re.findall(r"^ARG (\w+)=(\S+)$", text, re.MULTILINE):
        text = text.replace(f"${{{name}}}", default)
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
        ("detector", "3.10.12", "aarch64-manylinux_2_35"),
        ("python38", "3.8.10", "aarch64-manylinux_2_31"),
    ],
)
def test_every_pin_has_a_wheel_and_the_pins_need_no_other(lock, python, platform):
    pins = ROOT / f"requirements/{lock}.txt"
    options = ["--quiet", "--no-header", "--no-annotate", "--only-binary", ":all:", "--python", sys.executable]
    expected = pins.read_text().removeprefix("-c ubuntu.txt\n")
    if lock in ("robot", "detector"):  # they leave out what Ubuntu has installed, which is Humble's pytest and its like
        installed = re.findall(r"^[a-z][\w-]*", pins.with_name("ubuntu.txt").read_text(), re.MULTILINE)
        options += ["--constraint", pins.with_name("humble.txt"), *(f"--no-emit-package={name}" for name in installed)]
    found = run("uv", "pip", "compile", pins, "--python-version", python, "--python-platform", platform, *options)
    assert found == (0, expected)


def composed(machine, **variables):
    files = ["-f", DOCKER / f"compose.{machine}.yaml", "-f", DOCKER / "compose.noetic.yaml"]
    status, text = run("docker-compose", *files, "config", "--format", "json", **variables)
    assert status == 0, text
    return json.loads(text)["services"]


@pytest.mark.parametrize("machine", ["desktop", "orin", "orin-6.1", "xavier"])
def test_compose_reads_each_machines_file_with_the_bridge(machine):
    services = composed(machine, BPDA_MAPPING="preset:=outdoor a:=b")
    builds = {name: Path(each["build"]["context"], each["build"]["dockerfile"]) for name, each in services.items()}
    images = {"mapping": "desktop", "bridge": "desktop", "noetic": "noetic", "perception": machine.split("-")[0]}
    assert builds == {name: DOCKER / f"{image}.Dockerfile" for name, image in images.items()}
    assert services["mapping"]["command"][-3:] == ["bpda.launch.py", "preset:=outdoor", "a:=b"]
    assert services["perception"].get("runtime") == (None if machine == "desktop" else "nvidia")
    for name, service in services.items():
        assert (service["network_mode"], service["ipc"]) == ("host", "host")
        written = [(each["source"], each["target"]) for each in service["volumes"] if not each.get("read_only")]
        assert written == [("data", "/data")]
        assert (service["init"], service["stop_signal"], service["stop_grace_period"]) == (True, "SIGINT", "20s")
        assert service["environment"]["TINI_KILL_PROCESS_GROUP"] == "1"
        assert "HOME=/data ROS_HOME=/data/" in builds[name].read_text()


def test_jetpack_6_1_has_a_base_of_its_own_jetson_linux():
    assert composed("orin-6.1")["perception"]["build"]["args"] == {"BASE": "humble-desktop-l4t-r36.4.0"}


@pytest.mark.parametrize("given", [CONFINEMENT, {}])
def test_each_ros_2_container_is_confined_as_the_user_is(given):
    services = composed("orin", **given)
    files = {given[name] for name in ("ROS_SECURITY_KEYSTORE", "FASTRTPS_DEFAULT_PROFILES_FILE") if given}
    for service in (services[name] for name in ("mapping", "perception", "bridge")):
        assert {name: value for name in CONFINEMENT if (value := service["environment"].get(name))} == given
        assert files == {each["source"] for each in service["volumes"] if each["source"] == each["target"]}


@pytest.mark.parametrize(
    ("variables", "starts"),
    [
        ({}, True),
        ({"FASTRTPS_DEFAULT_PROFILES_FILE": __file__}, True),
        ({"FASTRTPS_DEFAULT_PROFILES_FILE": "/no/such.xml"}, False),
        ({"FASTRTPS_DEFAULT_PROFILES_FILE": "/"}, False),
        ({"CYCLONEDDS_URI": "<General/>", "RMW_IMPLEMENTATION": "rmw_cyclonedds_cpp"}, True),
        ({"CYCLONEDDS_URI": "<General/>", "RMW_IMPLEMENTATION": ""}, False),
    ],
)
def test_a_container_does_not_start_with_settings_that_would_be_ignored(tmp_path, variables, starts):
    (tmp_path / "ros").mkdir()
    (tmp_path / "ros/setup.bash").touch()
    command = [shutil.copy(DOCKER / "entrypoint", tmp_path), "echo", "started"]
    done = subprocess.run(command, env=UNCONFINED | variables, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == ((0, "started\n") if starts else (2, ""))
    assert starts or done.stderr.startswith(next(iter(variables)))


@pytest.mark.parametrize(("pip", "refusal"), [("", "missing"), ("20.0.2", "20.0.2"), ("20.3", ""), ("24.2", "")])
def test_a_pip_that_cannot_see_the_wheels_is_named(tmp_path, pip, refusal):
    answer = f"echo pip {pip} from /usr/lib" if pip else "exit 1"
    script = f'#!/bin/sh\ncase "$*" in --version) echo Python 3.8.10;; *--version) {answer};; *) echo "$3";; esac'
    (tmp_path / "python3").write_text(script)
    (tmp_path / "python3").chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    done = subprocess.run([DOCKER / "install-python", tmp_path], env=environment, capture_output=True, text=True)
    assert done.stdout == ("" if refusal else "install\n")
    assert done.stderr.startswith(f"pip is {refusal}, expected 20.3") == bool(refusal)


def test_whatever_builds_on_the_ros_image_installs_pip():
    for path in (DOCKER / "desktop.Dockerfile", ROOT / ".github/workflows/test.yml"):
        assert re.search(r"apt-get install .* python3-pip\b", path.read_text())
