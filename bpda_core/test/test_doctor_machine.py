"""The doctor's verdicts on machines that are described to it, and its probes on real modules and a compiled driver."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bpda_core.doctor import probes
from bpda_core.doctor.findings import Finding, show
from bpda_core.doctor.gpu import check_gpu
from bpda_core.doctor.machine import RELEASED, Machine, check_system
from bpda_core.doctor.packages import FOR_IMAGES, NEEDS, check_python, check_ros, order

MISSING = {"missing": True}
ORIN = {"etc/nv_tegra_release": "# R36 (release), REVISION: 3.0, GCID: 1, BOARD: generic, EABI: aarch64, DATE: x\n"}
WELL = {"gpu": {"name": "Orin", "cuda": "12.2"}, "builder": {"fp16": True}, "tensorrt": {"version": "8.6.2"}}
WELL.update({"numpy": {"version": "1.26.4"}})
OLD_COVERAGE = {"name": "coverage", "version": "6.2", "folder": "/usr/lib/python3/dist-packages"}
HUMBLE = {"ROS_DISTRO": "humble", "ROS_VERSION": "2"}


def examined(root, answers=None, files=ORIN, environment=HUMBLE, python=(3, 10), now=RELEASED):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    known = {**WELL, **(answers or {})}
    machine = Machine(python, environment, root, lambda *words: known.get(words[:2][-1], {"version": "99"}))
    return [*check_system(machine, now), *check_python(machine), *check_ros(machine), *check_gpu(machine)]


def test_a_sound_orin_is_all_well(tmp_path):
    findings = examined(tmp_path)
    assert {each.level for each in findings} == {"ok"}
    assert {"Jetson Linux 36.3.0, JetPack 6", "8.6.2 can use the GPU"} <= {each.found for each in findings}


def test_a_xavier_needs_only_what_perception_does(tmp_path):
    answers = {"gtsam": MISSING, "numba": MISSING, "numpy": {"version": "1.24.4"}, "tensorrt": {"version": "8.5.2.2"}}
    assert {each.level for each in examined(tmp_path, answers, python=(3, 8))} == {"ok", "note"}


def test_a_laptop_needs_no_gpu_no_ros_and_no_perception(tmp_path):
    absent = {**dict.fromkeys(["gpu", "tensorrt", "rclpy", "cv2"], MISSING), "numpy": {"version": "2.3"}}
    assert {each.level for each in examined(tmp_path, absent, {}, {})} == {"ok", "note"}


@pytest.mark.parametrize(
    ("machine", "level", "found", "mend"),
    [
        ({"answers": {"gtsam": MISSING}}, "fault", "gtsam is not installed", "install 'gtsam>=4.3a1' 'numpy<1.24'"),
        ({"answers": {"scipy": MISSING}, "python": (3, 8)}, "fault", "scipy is not", "install 'scipy>=1.5' 'numpy<2'"),
        ({"answers": {"gtsam": {"version": "4.3a0"}}}, "fault", "gtsam is 4.3a0, before 4.3a1", "pip install"),
        ({"answers": {"numba": {"error": "Illegal"}}}, "fault", "numba does not import: Illegal", "--yes numba &&"),
        (
            {"answers": {"numba": {"error": "no types", "culprit": OLD_COVERAGE}}},
            "fault",
            "numba does not import because of coverage 6.2 in /usr/lib/python3/dist-packages: no types",
            "python3 -m pip install --upgrade coverage 'numba>=0.60' 'numpy<1.24'",
        ),
        ({"answers": {"numpy": {"version": "2.0.0rc1"}}}, "fault", "built for numpy 1", "install 'numpy<1.24'"),
        ({"answers": {"rclpy": {"error": "no _rclpy"}}}, "fault", "rclpy does not import", "/usr/bin/python3"),
        ({"answers": {"vision_msgs": MISSING}}, "fault", "vision_msgs is not", "apt install ros-humble-vision-msgs"),
        ({"answers": {"bpda_interfaces": MISSING}}, "fault", "bpda_interfaces is not", "colcon build"),
        ({"environment": {"PYTHONPATH": "/opt/ros/noetic/a:/opt/ros/humble/b"}}, "fault", "both sourced", "only one"),
        ({"answers": {"gpu": {"error": "CUDA error 801"}}}, "fault", "801", "usermod -aG video,render"),
        ({"answers": {"gpu": MISSING}, "files": {".dockerenv": ""}}, "fault", "libcuda.so.1", "--runtime nvidia"),
        ({"answers": {"gpu": MISSING}, "files": {}}, "fault", "libcuda.so.1", "nvidia-smi"),
        ({"answers": {"tensorrt": MISSING}}, "fault", "would run on the CPU", "apt install nvidia-jetpack"),
        ({"answers": {"tensorrt": MISSING}, "files": {}}, "warning", "would run on the CPU", "'tensorrt<11'"),
        (
            {"answers": {"tensorrt": MISSING}, "files": {**ORIN, "usr/lib/python3.10/dist-packages/tensorrt/a": ""}},
            "fault",
            "which this Python does not see",
            "/usr/bin/python3.10, or a venv made from it with --system-site-packages",
        ),
        ({"answers": {"tensorrt": {"version": "8.4.1.5"}}}, "fault", "8.4.1.5, expected 8.5", "JetPack 5.1"),
        ({"answers": {"tensorrt": {"version": "11.0"}}, "files": {}}, "fault", "11.0, expected", "tensorrt>=8.5,<11"),
        ({"answers": {"builder": {"error": "CUDA 35"}}}, "fault", "cannot use the GPU: CUDA 35", "fits this driver"),
        ({"files": {"etc/nv_tegra_release": "# R32 (release), REVISION: 7.1,"}}, "fault", "JetPack 4", "JetPack 5.1"),
        ({"now": 86400}, "warning", "1970-01-02", "chrony"),
    ],
)
def test_each_fault_is_found_alone_with_its_mend(tmp_path, machine, level, found, mend):
    (finding,) = [each for each in examined(tmp_path, **machine) if each.level in ("warning", "fault")]
    assert (finding.level, found in finding.found, mend in finding.mend) == (level, True, True), finding


def test_the_least_versions_are_the_distributions_own():
    project = (Path(__file__).resolve().parents[2] / "pyproject.toml").read_text()
    declared = dict(re.findall(r'"([\w-]+)>=([\w.]+)"', project))
    assert {need.distribution: need.least for need in (*NEEDS, *FOR_IMAGES)}.items() <= declared.items()
    assert sorted(["4.10", "4.3", "4.3a1", "4.3rc1", "4.2.9"], key=order) == ["4.2.9", "4.3a1", "4.3rc1", "4.3", "4.10"]


@pytest.mark.parametrize(
    ("source", "answer"),
    [
        ("print('{noise', end=''); __version__ = '1.2'", {"version": "1.2"}),
        ("import its_own_need", {"error": "ModuleNotFoundError: No module named 'its_own_need'"}),
        ("import os; os.kill(os.getpid(), 9)", {"error": "Python ended with Killed"}),
        (None, MISSING),
    ],
)
def test_a_probe_survives_whatever_a_library_does(tmp_path, monkeypatch, source, answer):
    if source:
        (tmp_path / "library.py").write_text(source)
    monkeypatch.setenv("PYTHONPATH", ":".join([str(tmp_path), *sys.path]))
    assert probes.ask("module", "library") == answer


def install_other(folder, version, source, listing):
    """The module `other`, from a distribution of another name."""
    record = folder / f"the_other-{version}.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text(f"Name: the-other\nVersion: {version}\n")
    (record / listing).write_text({"top_level.txt": "other\n", "RECORD": "other.py,,\n"}[listing])
    (folder / "other.py").write_text(source)


@pytest.mark.parametrize(
    ("library", "other", "listing", "blamed"),
    [
        ("import other; other.types.Tracer", "", "top_level.txt", True),
        ("import other; other.types.Tracer", "", "RECORD", True),
        ("from other import types", "", "top_level.txt", True),
        ("import other.types", "", "top_level.txt", True),
        ("import other", "import json; json.loads('')", "top_level.txt", True),
        ("import other; 1 / 0", "", "top_level.txt", False),
        ("import other, os; os.absent", "", "top_level.txt", False),
    ],
)
def test_a_probe_names_the_other_package_that_breaks_an_import(tmp_path, monkeypatch, library, other, listing, blamed):
    (tmp_path / "library.py").write_text(library)
    install_other(tmp_path / "first", "6.2", other, listing)
    install_other(tmp_path / "hidden", "7.0", "", listing)
    folders = [tmp_path, tmp_path / "first", tmp_path / "hidden", *sys.path]
    monkeypatch.setenv("PYTHONPATH", ":".join(map(str, folders)))
    answer = probes.ask("module", "library")
    expected = {"name": "the-other", "version": "6.2", "folder": str(tmp_path / "first")}
    assert "error" in answer
    assert answer.get("culprit") == (expected if blamed else None)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize(
    ("status", "answer"), [(0, {"name": "Xavier", "cuda": "11.4"}), (100, {"error": "CUDA error 100, no device"})]
)
def test_the_gpu_probe_calls_the_driver_as_cuda_h_declares_it(tmp_path, monkeypatch, status, answer):
    source = f"""
        #include <string.h>
        int cuInit(unsigned flags) {{ return flags ? 1 : {status}; }}
        int cuDeviceGet(int *device, int ordinal) {{ *device = 7 + ordinal; return 0; }}
        int cuDeviceGetName(char *name, int size, int device) {{ strncpy(name, "Xavier", size); return device != 7; }}
        int cuDriverGetVersion(int *version) {{ *version = 11040; return 0; }}
        int cuGetErrorString(int error, const char **text) {{ *text = "no device"; return 0; }}
    """
    command = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", tmp_path / "libcuda.so.1"]
    subprocess.run(command, input=source, text=True, check=True)
    monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path), prepend=":")
    assert probes.ask("gpu") == answer


def test_only_a_fault_fails_and_names_stay_text(capsys):
    assert show([Finding("warning", "tf", "frame \x1b[2J", "rename it")]) == 0
    assert " ".join(capsys.readouterr().out.split()) == r"WARNING tf frame \x1b[2J mend: rename it 0 faults, 1 warning"
    assert show([Finding("fault", "tf", "")] * 2, as_json=True) == 1
