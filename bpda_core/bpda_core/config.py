"""Settings as a YAML file."""

from __future__ import annotations

import difflib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ValidationError

from bpda_core.errors import InputError
from bpda_core.settings import Settings
from bpda_core.text import read_text

MAX_BYTES = 20_000_000  # room for a confusion matrix of several hundred classes


def to_yaml(settings: Settings) -> str:
    return yaml.safe_dump(
        settings.model_dump(mode="json"), sort_keys=False, allow_unicode=True, default_flow_style=None
    )


def load_settings(path: str | Path, defaults: dict[str, str] | None = None) -> Settings:
    """Read a settings file. It may hold any part of the settings; `defaults` stand in for top-level keys it lacks."""
    return Settings.model_validate({**(defaults or {}), **load_values(path)})


def load_values(path: str | Path) -> dict[str, Any]:
    """Only what a settings file gives, checked."""
    text = read_text(Path(path), MAX_BYTES)
    try:
        root = yaml.compose(text, yaml.SafeLoader)
        lines = _lines(path, root, (), set())
        given = yaml.safe_load(text)
    except (yaml.YAMLError, RecursionError, ValueError, LookupError, AttributeError, TypeError) as error:
        if isinstance(error, InputError):  # the others come of a value that does not fit its tag, as in `!!int a`
            raise
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0][:100]
        raise InputError(f"{path} line {mark.line + 1 if mark else 1}: not YAML: {problem[:200]}") from None
    if not isinstance(given, (dict, type(None))):
        raise InputError(f"{path} line 1: expected settings such as `preset: outdoor`")
    try:
        Settings.model_validate(given or {})
    except ValidationError as error:
        fault = error.errors()[0]
        place = tuple(map(str, fault["loc"]))
        line = next((lines[place[:n]] for n in range(len(place), 0, -1) if place[:n] in lines), 1)
        raise InputError(f"{path} line {line}: {_explain(place, fault)}") from None
    return given or {}


def overridden(values: dict[str, Any], dotted: dict[str, Any]) -> Settings:
    """The settings of `values`, but for those named in `dotted`, such as `noise.heading`. Each may be text."""
    values = dict(values)
    for name, value in dotted.items():
        group, _, key = name.partition(".")
        if isinstance(value, str) and value.startswith("{"):
            with suppress(ValueError):
                value = json.loads(value)
        elif isinstance(value, str) and value.startswith("["):
            with suppress(yaml.YAMLError):
                value = yaml.load(value, yaml.BaseLoader)
        values[group] = {**values.get(group, {}), key: value} if key else value
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(_explain(tuple(map(str, fault["loc"])), fault)) from None


def _lines(path: str | Path, node: Any, place: tuple[str, ...], seen: set[int]) -> dict[tuple[str, ...], int]:
    """The line of every key. YAML would let a repeated key win silently, and aliases blow a small file up."""
    lines: dict[tuple[str, ...], int] = {}
    if isinstance(node, yaml.CollectionNode):
        if id(node) in seen:
            raise InputError(f"{path} line {node.start_mark.line + 1}: aliases are not supported; write the values out")
        seen.add(id(node))
        for item in node.value:
            key, value = item if isinstance(node, yaml.MappingNode) else (None, item)
            here = (*place, str(key.value)) if key else place
            if key and here in lines:
                raise InputError(f"{path} line {key.start_mark.line + 1}: {'.'.join(here)} is set twice")
            lines.update({here: key.start_mark.line + 1} if key else {})
            lines.update(_lines(path, value, here, seen))
    return lines


def _explain(place: tuple[str, ...], fault: Any) -> str:
    name = ".".join(place)
    if place == ("version",):
        return f"version is {fault['input']!r}; this release reads version 1"
    if fault["type"] != "extra_forbidden":
        return f"{name} is {repr(fault['input'])[:60]}: {fault['msg'][0].lower()}{fault['msg'][1:]}"
    known = [*Settings.model_fields]
    for group, field in Settings.model_fields.items():
        if isinstance(field.default, BaseModel):
            known += [f"{group}.{key}" for key in type(field.default).model_fields]
    close = [key for key in known if key.endswith("." + place[-1])] or difflib.get_close_matches(name, known, 1)
    return f"unknown setting {name}" + (f"; did you mean {close[0]}?" if close else "")
