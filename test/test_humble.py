"""The tests may run on a later rclpy than Humble's. This holds all our code to what Humble has.

In .venv-humble, which is a robot's install on top of Ubuntu 22.04's packages, it also tries the two together.
"""

import ast
import re
import subprocess
import sys
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
on_ubuntus_packages = pytest.mark.skipif(Path(sys.prefix).name != ".venv-humble", reason="needs .venv-humble")
# Found by comparing the sources of Jazzy's rclpy and launch with Humble's.
NAMES = """
    clock_type destroyable event_handler experimental logging_service parameter_client parameter_event_handler
    service_introspection type_description_service type_hash topic_type_hash AsyncParameterClient EventsExecutor
    ParameterEventHandler EventHandler CallbackType BEST_AVAILABLE qos_profile_best_available qos_profile_default
    add_pre_set_parameters_callback add_post_set_parameters_callback remove_pre_set_parameters_callback
    remove_post_set_parameters_callback configure_introspection count_clients count_services get_publisher_count
    get_fully_qualified_node_names get_logger_level list_parameters parameter_dict_from_yaml_file remove_done_callback
    wait_for_node logger_name service_name ARROW_STRIP LifecycleTransition EqualsSubstitution NotEqualsSubstitution
    IfElseSubstitution FileContent
"""
KEYWORDS = {
    "create_timer": {"autostart"},
    "LifecycleNode": {"autostart"},
    "call": {"timeout_sec"},
    "create_node": {"enable_logger_service"},
    "__init__": {"enable_logger_service"},
    "Node": {"enable_logger_service"},
    "SubscriptionEventCallbacks": {"matched", "incompatible_type"},
    "PublisherEventCallbacks": {"matched", "incompatible_type"},
}
NO_CONTEXT_MANAGERS = {"init", "Context", "SingleThreadedExecutor", "MultiThreadedExecutor"}


def called(node):
    return getattr(node.func, "attr", getattr(node.func, "id", "")) if isinstance(node, ast.Call) else ""


def lacking(source):
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute | ast.alias | ast.ImportFrom):
            name = getattr(node, "attr", None) or getattr(node, "name", None) or node.module or ""
            found |= set(name.split(".")) & set(NAMES.split())
        elif isinstance(node, ast.Call):
            found |= {keyword.arg for keyword in node.keywords} & KEYWORDS.get(called(node), set())
        elif isinstance(node, ast.withitem):
            found |= {called(node.context_expr)} & NO_CONTEXT_MANAGERS
    return found


def test_no_code_uses_what_humble_lacks():
    paths = [path for folder in (*ROOT.glob("bpda*"), ROOT / "test") for path in folder.rglob("*.py")]
    sources = {path: path.read_text("utf-8") for path in paths}
    with_ros = {path: text for path, text in sources.items() if any(w in text for w in ("rclpy", "launch", ".ros"))}
    assert len(with_ros) > 20
    assert {path: found for path, text in with_ros.items() if (found := lacking(text))} == {}


@pytest.mark.parametrize(
    ("template", "name"),
    [
        ("from rclpy.{} import X", "event_handler"),
        ("from launch.substitutions import {}", "EqualsSubstitution"),
        ("node.{}()", "list_parameters"),
        ("node.create_timer(1, f, {}=False)", "autostart"),
        ("with rclpy.{}(): pass", "init"),
    ],
)
def test_the_check_sees_each_kind(template, name):
    assert lacking(template.format(name)) == {name}


def python(*arguments, folder=ROOT):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@on_ubuntus_packages
@pytest.mark.skipif(not Path(sys.prefix, "share/rclpy").exists(), reason="a sourced Humble has the system's versions")
def test_the_install_leaves_ubuntus_copies_of_what_humble_runs_on():
    ubuntu = dict(re.findall(r"^([\w-]+)==(\S+)", (ROOT / "requirements/jammy.txt").read_text(), re.MULTILINE))
    names = ["attrs", "empy", "jinja2", "packaging", "pluggy", "pytest", "pytest-cov", "pyyaml", "setuptools"]
    assert {name: metadata.version(name) for name in names} == {name: ubuntu[name] for name in names}


@on_ubuntus_packages
def test_what_we_depend_on_imports_beside_ubuntus_packages_without_a_warning():
    modules = """
        backports.zstd cv2 foxglove gtsam huggingface_hub.file_download jinja2 lz4.frame numba onnx onnxruntime pydantic
        rich.console rosbags.highlevel safetensors.numpy scipy.spatial threadpoolctl typer yaml
    """
    program = f"import {', '.join(modules.split())}; print(numba.njit(lambda x: 2 * x)(21))"
    assert python("-W", "error", "-W", "ignore::DeprecationWarning", "-c", program) == "42\n"


@on_ubuntus_packages
def test_the_library_under_tf_transformations_works_with_our_numpy():
    if not find_spec("transforms3d"):
        pytest.skip("this Humble has no tf_transformations")
    program = "from transforms3d.quaternions import quat2mat; print(quat2mat([0, 0, 0, 1]).trace())"
    assert python("-c", program) == "-1.0\n"


@on_ubuntus_packages
def test_ubuntus_pytest_measures_with_our_coverage(tmp_path):
    (tmp_path / "test_half.py").write_text("def test_it():\n    assert True\ndef unused():\n    return 0\n")
    report = python("-m", "pytest", "--cov=.", "--cov-branch", "--cov-report=term", "--cov-report=xml", folder=tmp_path)
    assert re.search(r"^test_half.py +4 +1 .* 75%", report, re.MULTILINE), report


@on_ubuntus_packages
def test_our_wheel_builds_with_ubuntus_packages_first_on_the_path(tmp_path):
    """Ubuntu's pip puts them there, before what it has fetched for the build."""
    backend = re.search(r'^requires = \["(.+)"\]', (ROOT / "pyproject.toml").read_text(), re.MULTILINE)[1]
    python("-m", "pip", "install", "--target", tmp_path / "backend", backend)
    program = "import sys; sys.path.append(sys.argv[1]); import hatchling.build as b; print(b.build_wheel(sys.argv[2]))"
    assert re.fullmatch(r"bpda-.*\.whl\n", python("-c", program, tmp_path / "backend", tmp_path))
