"""Python's packages and ROS's: that each imports, and is new enough."""

from __future__ import annotations

import os
import re
from concurrent.futures import ThreadPoolExecutor
from typing import Iterator, NamedTuple

from bpda_core.doctor.findings import Finding
from bpda_core.doctor.machine import Machine
from bpda_core.doctor.probes import Answer


class Need(NamedTuple):
    module: str
    distribution: str
    least: str
    least_on_38: str = ""  # empty if nothing that runs on Python 3.8 needs it


NEEDS = (
    Need("numpy", "numpy", "1.23.5", "1.20"),
    Need("scipy", "scipy", "1.11", "1.5"),
    Need("pydantic", "pydantic", "2.7", "2.7"),
    Need("yaml", "pyyaml", "5.4", "5.3"),
    Need("numba", "numba", "0.60"),
    Need("gtsam", "gtsam", "4.3a1"),
    Need("foxglove", "foxglove-sdk", "0.30"),
    Need("rosbags", "rosbags", "0.9.23", "0.9.23"),
)
FOR_IMAGES = (
    Need("cv2", "opencv-python-headless", "4.5", "4.5"),
    Need("onnx", "onnx", "1.14", "1.14"),
    Need("onnxruntime", "onnxruntime", "1.16", "1.16"),
)
PIP = "python3 -m pip"
USABLE = "ROS 2"  # the subject of the finding that rclpy imports
ROS_PACKAGES = {  # and how each is probed
    "tf2_msgs": "module",
    "cv_bridge": "module",
    "vision_msgs": "messages",
    "bpda_interfaces": "messages",
}


def order(version: str) -> tuple[int, ...]:
    """A key that sorts versions, with 4.3a1 after 4.3a0 and before 4.3."""
    match = re.match(r"(\d+)(?:\.(\d+))?(?:\.(\d+))?(?:(a|b|rc)(\d+))?", version)
    if not match:
        return ()
    stage = ["a", "b", "rc", None].index(match[4])
    return (*(int(part or 0) for part in match.groups()[:3]), stage, int(match[5] or 0))


def check_python(machine: Machine) -> Iterator[Finding]:
    good, absent = [], []
    pin = _numpy_limit(machine)
    needs = [need for need in (*NEEDS, *FOR_IMAGES) if machine.python >= (3, 10) or need.least_on_38]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        answers = list(pool.map(lambda need: machine.ask("module", need.module, need.distribution), needs))
    for need, answer in zip(needs, answers):
        least = need.least if machine.python >= (3, 10) else need.least_on_38
        wanted = f"'{need.distribution}>={least}'{pin}"
        install = f"{PIP} install {wanted}"
        if "missing" in answer and need in FOR_IMAGES:
            absent.append(need.distribution)
        elif "missing" in answer:
            yield Finding("fault", "packages", f"{need.module} is not installed", install)
        elif "error" in answer:
            yield _failed_import(need, answer, wanted)
        elif answer["version"] and order(answer["version"]) < order(least):
            yield Finding("fault", "packages", f"{need.module} is {answer['version']}, before {least}", install)
        else:
            good.append(f"{need.module} {answer['version']}".strip())
    if good:
        yield Finding("ok", "packages", ", ".join(good))
    if absent:
        mend = f"if you have images: {PIP} install {' '.join(absent)}{pin}"
        yield Finding("note", "packages", f"no {', '.join(absent)}, which only perception needs", mend)


def _failed_import(need: Need, answer: Answer, wanted: str) -> Finding:
    if "culprit" in answer:
        other = answer["culprit"]
        cause = f"{other['name']} {other['version']} in {other['folder']}"
        found = f"{need.module} does not import because of {cause}: {answer['error']}"
        # Naming both makes pip choose versions that fit each other.
        return Finding("fault", "packages", found, f"{PIP} install --upgrade {other['name']} {wanted}")
    # --force-reinstall would also replace all that it depends on, and with gtsam that includes Ubuntu's pytest.
    mend = f"{PIP} uninstall --yes {need.distribution} && {PIP} install --upgrade {wanted}"
    return Finding("fault", "packages", f"{need.module} does not import: {answer['error']}", mend)


def check_ros(machine: Machine) -> Iterator[Finding]:
    distro, paths = machine.environment.get("ROS_DISTRO", ""), machine.environment.get("PYTHONPATH", "")
    mixed = sorted(set(re.findall(r"/opt/ros/(\w+)", paths)))
    if len(mixed) > 1:
        mend = "open a shell that sources only one; look in ~/.bashrc"
        yield Finding("fault", "ROS", f"{' and '.join(mixed)} are both sourced, and their packages clash", mend)
        return
    if machine.environment.get("ROS_VERSION") == "1":
        yield Finding("note", "ROS", f"this shell has ROS 1 {distro}", "check ROS 2 from a shell of its own")
        return
    rclpy = machine.ask("module", "rclpy")
    if "missing" in rclpy:
        mend = "for the nodes: source /opt/ros/humble/setup.bash and your workspace's install/setup.bash"
        yield Finding("note", "ROS", "no ROS 2 in this shell; `bpda run` needs none", mend)
        return
    if "error" in rclpy:
        mend = "use the Python that ROS was built for, /usr/bin/python3, or a venv made from it"
        yield Finding("fault", "ROS", f"rclpy does not import: {rclpy['error']}", mend)
        return
    middleware = machine.environment.get("RMW_IMPLEMENTATION") or "the default middleware"
    found = f"{distro or 'ROS 2'} with {middleware}, in domain {machine.environment.get('ROS_DOMAIN_ID') or 0}"
    yield Finding("ok", USABLE, found) if _on_humble(machine) else Finding("note", USABLE, f"{found}; we aim at Humble")
    yield from _check_ros_packages(machine, distro or "humble")


def _check_ros_packages(machine: Machine, distro: str) -> Iterator[Finding]:
    numpy = machine.ask("module", "numpy", "numpy").get("version", "")
    if _on_humble(machine) and order(numpy) >= order("2a0"):
        found = f"numpy is {numpy}, but Humble's cv_bridge and Isaac ROS were built for numpy 1"
        yield Finding("fault", "ROS", found, f"{PIP} install{_numpy_limit(machine)}")
    for name, question in ROS_PACKAGES.items():
        answer = machine.ask(question, name)
        mend = f"sudo apt install ros-{distro}-{name.replace('_', '-')}"
        if name == "bpda_interfaces":
            mend = "run colcon build with this Python, then source install/setup.bash"
        if "missing" in answer and name == "cv_bridge":
            yield Finding("note", "ROS", "no cv_bridge, which only perception needs", mend)
        elif "missing" in answer:
            yield Finding("fault", "ROS", f"{name} is not installed", mend)
        elif "error" in answer:
            yield Finding("fault", "ROS", f"{name} cannot be used: {answer['error']}", mend)


def _numpy_limit(machine: Machine) -> str:
    """What to add to a command of pip, so that it leaves Humble's own tools working."""
    if machine.python == (3, 10):
        return " 'numpy<1.24'"  # as in pyproject.toml: Ubuntu 22.04's tf_transformations needs np.float
    return " 'numpy<2'" if _on_humble(machine) else ""  # NumPy 2 breaks cv_bridge


def _on_humble(machine: Machine) -> bool:
    return machine.environment.get("ROS_DISTRO") == "humble"
