"""Installing us on a robot leaves Humble's own tools working, and rosdep knows every key."""

import re
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]
# Each was looked up in rosdistro: rosdep/base.yaml, rosdep/python.yaml, or the distribution.yaml of its ROS.
SYSTEM = """
    iproute2 python3-hypothesis python3-jinja2 python3-numpy python3-opencv python3-pip
    python3-pytest python3-scipy python3-yaml
"""
BOTH = """
    diagnostic_msgs geometry_msgs nav_msgs rosgraph_msgs sensor_msgs std_msgs tf2_msgs vision_msgs visualization_msgs
"""
HUMBLE = """
    ament_cmake ament_index_python builtin_interfaces composition_interfaces cv_bridge foxglove_bridge launch launch_ros
    lifecycle_msgs rcl_interfaces rclpy ros2launch ros2run rosidl_default_generators rosidl_default_runtime std_srvs
"""
NOETIC = "catkin message_generation message_runtime rosgraph roslaunch rospy"


def pins(name):
    return dict(re.findall(r"^([\w-]+)==(\S+)", (ROOT / "requirements" / name).read_text(), re.MULTILINE))


@pytest.mark.parametrize(("pattern", "known"), [("bpda*/package.xml", HUMBLE), ("bpda*/noetic/package.xml", NOETIC)])
def test_every_dependency_is_a_key_that_rosdep_knows(pattern, known):
    tags = [tag for path in ROOT.glob(pattern) for tag in ElementTree.parse(path).getroot()]
    keys = {tag.text for tag in tags if tag.tag.endswith("depend")} - {path.name for path in ROOT.glob("bpda*")}
    assert len(keys) > 10
    assert keys - set(f"{SYSTEM} {BOTH} {known}".split()) == set()


@pytest.mark.parametrize("name", ["robot.txt", "detector.txt"])
def test_a_robot_keeps_what_humble_runs_on(name):
    pinned = pins(name)
    assert not {"pytest", "pluggy", "packaging", "setuptools", "pyyaml", "anyio", "opencv-python-headless"} & set(
        pinned
    )
    assert pinned["numpy"].startswith("1.23.")  # tf_transformations needs np.float
    assert pinned.items() <= pins("humble.txt").items()


def test_the_nodes_are_tested_with_humbles_pytest():
    assert pins("humble.txt")["pytest"] == pins("jammy.txt")["pytest"] == "6.2.5"


def test_a_robot_replaces_only_what_the_manual_says():
    assert pins("robot.txt").keys() & pins("jammy.txt").keys() == {"coverage", "numpy", "pygments", "scipy"}
    assert pins("robot.txt").items() <= pins("detector.txt").items()


@pytest.mark.parametrize(
    ("name", "version", "allowed"),
    [
        ("coverage", "6.2", False),  # Ubuntu 22.04's, beside which numba does not import
        ("coverage", "7.4.4", False),  # Ubuntu 24.04's
        ("numpy", "1.24.0", False),
        ("huggingface-hub", "1.0.0", False),
        ("opencv-python-headless", "4.12.0.88", False),
        ("matplotlib", "3.5.1", True),  # a second copy would find Ubuntu's mpl_toolkits
        ("jinja2", "3.0.3", True),
        ("pyyaml", "5.4.1", True),
    ],
)
def test_pip_install_on_ubuntu_chooses_versions_that_work_together(name, version, allowed):
    project = pytest.importorskip("tomllib").loads((ROOT / "pyproject.toml").read_text())["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    verdicts = set()
    for group in groups:
        named = [each for each in map(Requirement, group) if each.name == name]
        limits = [each for each in named if not each.marker or each.marker.evaluate({"python_version": "3.10"})]
        if limits:
            verdicts.add(all(version in each.specifier for each in limits))
    assert verdicts == {allowed}


def test_the_workflows_humble_job_needs_no_later_python():
    (target,) = re.findall(r"setup\.bash && make (\S+)", (ROOT / ".github/workflows/test.yml").read_text())
    command = ["make", "--dry-run", "--always-make", target]
    steps = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout
    assert set(re.findall(r"\.venv[\w-]*", steps)) == {".venv-humble"}
