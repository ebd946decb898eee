"""A component container for Python nodes, with the services of rclcpp's.

A component is an entry point in the group `rclpy_components`, named like `bpda_mapping::Mapping`. It is called with
the keyword arguments of rclpy's Node. Each runs on a thread and an executor of its own.
"""

import itertools
from importlib.metadata import entry_points
from typing import Any

from composition_interfaces.srv import ListNodes, LoadNode, UnloadNode
from rclpy.logging import LoggingSeverity
from rclpy.node import Node
from rclpy.parameter import Parameter

from bpda_core.errors import InputError
from bpda_core.ros import process

GROUP = "rclpy_components"


class Container(Node):
    def __init__(self) -> None:
        super().__init__("container")
        self._running: dict[int, process.Running] = {}
        self._ids = itertools.count(1)
        self.create_service(LoadNode, "~/_container/load_node", self._load)
        self.create_service(UnloadNode, "~/_container/unload_node", self._unload)
        self.create_service(ListNodes, "~/_container/list_nodes", self._list)

    def destroy_node(self) -> None:
        for running in self._running.values():
            running.stop()
        for running in self._running.values():
            running.thread.join()
        super().destroy_node()

    def _load(self, request: Any, response: Any) -> Any:
        try:
            node = _component(request.package_name, request.plugin_name)(**_arguments(request))
            if request.log_level:
                node.get_logger().set_level(LoggingSeverity(request.log_level))
        except Exception as error:  # a component may raise anything, and the others must live on
            response.error_message = str(error) if isinstance(error, InputError) else repr(error)
            self.get_logger().error(f"cannot load {request.plugin_name}: {response.error_message}")
            return response
        response.success, response.unique_id = True, next(self._ids)
        self._running[response.unique_id] = process.Running(node)
        response.full_node_name = node.get_fully_qualified_name()
        self.get_logger().info(f"loaded {response.full_node_name}")
        return response

    def _unload(self, request: Any, response: Any) -> Any:
        if running := self._running.pop(request.unique_id, None):
            running.stop()
            running.thread.join()
            response.success = True
        else:
            response.error_message = f"no component has the id {request.unique_id}"
        return response

    def _list(self, request: Any, response: Any) -> Any:
        response.unique_ids = list(self._running)
        response.full_node_names = [running.node.get_fully_qualified_name() for running in self._running.values()]
        return response


def _component(package: str, plugin: str) -> Any:
    known = {(point.module.partition(".")[0], point.name): point for point in entry_points(group=GROUP)}
    if (package, plugin) not in known:
        listed = ", ".join(" ".join(key) for key in sorted(known)) or "none; is the workspace sourced?"
        raise InputError(f"{package!r} has no Python component {plugin!r}. Known: {listed}")
    return known[package, plugin].load()


def _arguments(request: Any) -> dict[str, Any]:
    names = {"__node": request.node_name, "__ns": request.node_namespace}
    rules = [*request.remap_rules, *(f"{key}:={name}" for key, name in names.items() if name)]
    extra = {given.name: given.value.bool_value for given in request.extra_arguments}
    return {
        "cli_args": ["--ros-args", *(word for rule in rules for word in ("--remap", rule))],
        "parameter_overrides": [Parameter.from_parameter_msg(parameter) for parameter in request.parameters],
        "use_global_arguments": extra.get("forward_global_arguments", False),
    }


def main() -> None:
    process.run(Container)
