"""ROS parameters, made from the settings model and from a node's own options."""

from __future__ import annotations

import difflib
import json
from typing import Any, Iterator, Mapping, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.parameter import Parameter

from bpda_core.config import load_values, overridden
from bpda_core.errors import InputError
from bpda_core.settings import Settings, in_any_case

_SIGNS = {"ge": ">=", "gt": ">", "le": "<=", "lt": "<"}
_OF_ROS = ("use_sim_time", "qos_overrides", "start_type_description_service")


class NodeOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    autostart: bool = Field(False, description="Configure and activate without being told to.")

    _in_any_case = field_validator("*", mode="before")(in_any_case)


class SettingsOptions(NodeOptions):
    config: str = Field("", description="A settings file, such as the config.yaml of a `bpda run`.")


class ParameterTable(NamedTuple):
    """The parameters of a node."""

    options: type[NodeOptions] = NodeOptions  # its own
    settings: tuple[str, ...] = ()  # the fields of Settings that are its parameters too

    def fields(
        self, options: NodeOptions | None = None, settings: Settings | None = None
    ) -> Iterator[tuple[str, Any, Any]]:
        """The name, the field and the value of each: by default, its default."""
        options = options or self.options.model_construct()
        settings = settings or Settings()
        for name, field in self.options.model_fields.items():
            yield name, field, getattr(options, name)
        for name in self.settings:
            group = getattr(settings, name)
            if not isinstance(group, BaseModel):
                yield name, Settings.model_fields[name], group
                continue
            for key, field in type(group).model_fields.items():
                yield f"{name}.{key}", field, getattr(group, key)

    def validated(self, given: Mapping[str, Any]) -> tuple[Any, Settings]:
        own = {name: value for name, value in given.items() if name in self.options.model_fields}
        try:
            options = self.options.model_validate(own)
        except ValidationError as error:
            fault = error.errors()[-1]
            raise InputError(f"parameter {fault['loc'][0]} is {fault['input']!r}: {fault['msg'].lower()}") from None
        values = load_values(own["config"]) if own.get("config") else {}
        return options, overridden(values, {name: value for name, value in given.items() if name not in own})


class Parameters:
    """A setting is, in this order: the parameter if someone set it, the `config` file's value, the preset's.

    Once the node is configured, its parameters show the values in force, and cannot be set until cleanup.
    """

    def __init__(self, node: Any, table: ParameterTable) -> None:
        self._node = node
        self._table = table
        self.locked = self._showing = False
        started_with = node.get_parameters_by_prefix("")
        self._given = {name: p.value for name, p in started_with.items() if not name.startswith(_OF_ROS)}
        for name in self._given:
            node.undeclare_parameter(name)
        self._names = []
        for name, field, value in table.fields():
            self._names.append(name)
            node.declare_parameter(name, _plain(value), _descriptor(field, value), ignore_override=True)
        for name in [name for name in self._given if name not in self._names]:
            # A misspelt setting fails configuring. Anything else may be meant for another node.
            if name.partition(".")[0] not in table.settings:
                del self._given[name]
                close = difflib.get_close_matches(name, self._names, 1, 0.8)
                if close:
                    node.get_logger().warning(f"unknown parameter {name}; did you mean {close[0]}?")
        node.add_on_set_parameters_callback(self._check)
        for name, value in self._given.items():  # one by one: a bad value is for configuring to report
            self._show([(name, value)] if name in self._names else [])

    def read(self) -> tuple[Any, Settings]:
        options, settings = self._table.validated(self._given)
        self._show([(name, _plain(value)) for name, _, value in self._table.fields(options, settings)])
        return options, settings

    def _check(self, parameters: list[Any]) -> Any:
        changed = {parameter.name: parameter.value for parameter in parameters if parameter.name in self._names}
        try:
            if changed and not self._showing:
                if self.locked:
                    raise InputError("parameters are read when configuring: deactivate and clean up first")
                self._table.validated(changed)
                self._given.update(changed)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _show(self, values: list[tuple[str, Any]]) -> None:
        self._showing = True
        self._node.set_parameters([Parameter(name, value=value) for name, value in values if value is not None])
        self._showing = False


def _plain(value: Any) -> Any:
    """A parameter cannot hold a table or an empty list: the first becomes JSON, the second is left unset."""
    if isinstance(value, dict):
        return json.dumps(value)
    return list(value) or None if isinstance(value, (list, tuple)) else value


def _descriptor(field: Any, default: Any) -> Any:
    """Typing is dynamic so that 1 may stand for 1.0. The model checks types."""
    limits = {key: getattr(rule, key) for rule in field.metadata for key in _SIGNS if hasattr(rule, key)}
    descriptor = ParameterDescriptor(description=field.description or "", dynamic_typing=True)
    descriptor.additional_constraints = ", ".join(f"{_SIGNS[key]} {value:g}" for key, value in limits.items())
    low, high = limits.get("ge", limits.get("gt", -1e18)), limits.get("le", limits.get("lt", 1e18))
    if limits and isinstance(default, int):
        descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
    elif limits:
        descriptor.floating_point_range = [FloatingPointRange(from_value=float(low), to_value=float(high))]
    return descriptor
