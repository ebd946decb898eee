"""The tests may run on a later rclpy than Humble's. This holds all our code to what Humble has."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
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
