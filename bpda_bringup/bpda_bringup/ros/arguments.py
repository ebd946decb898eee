"""Launch arguments: every parameter of a node is one, and one that nothing would read is refused."""

import difflib
from collections.abc import Collection, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_FROM_PIP = ("gtsam", "numba", "pydantic_core")
if _missing := [name for name in _FROM_PIP if find_spec(name) is None]:
    raise RuntimeError(f"{', '.join(_missing)}: not installed; in the checkout, pip install -r requirements/robot.txt")

from bpda_core.errors import InputError  # noqa: E402
from bpda_core.ros.parameters import ParameterTable  # noqa: E402
from bpda_core.settings import Settings  # noqa: E402
from bpda_mapping.live.modes import WRITE_BACK  # noqa: E402
from bpda_mapping.ros.options import MAPPING, MERGING  # noqa: E402
from bpda_perception.ros.options import PERCEPTION  # noqa: E402

SHORT = ("model", "backend", "precision", "layout", "classes")  # settings that need no `perception.` before them
PATHS = ("config", "params_file", "map")
OUR_PACKAGES = ("bpda_bringup", "bpda_ros1_bridge")
OF_LAUNCH = (
    "launch-prefix",
    "launch-prefix-filter",
    "ros_namespace",
    "emulate_tty",
    "sigterm_timeout",
    "sigkill_timeout",
)


def check(context: Any) -> None:
    """The first action of a launch file. After a later error, launch may leave the nodes that it has begun to start."""
    _refuse_unknown_arguments(context)
    given = context.launch_configurations
    mapping = parameters(MAPPING, given)
    if "map" in mapping and mapping.get("map_mode", "").lower() not in WRITE_BACK and not Path(mapping["map"]).exists():
        raise RuntimeError(f"map: there is no file {mapping['map']}")
    parameters(MERGING, given)
    parameter_files(given)


def check_with_perception(context: Any) -> None:
    check(context)
    perception_parameters(context.launch_configurations)


def described(table: ParameterTable) -> dict[str, str]:
    """A node's parameters, and what each means."""
    return {
        name: field.description + (f" Default: {default}." if default not in ("", None) else "")
        for name, field, default in table.fields()
    }


def parameters(table: ParameterTable, arguments: Mapping[str, str]) -> dict[str, str]:
    """A node's parameters that were given, checked. An empty one is left to `params_file`, `config` and the preset."""
    given = {name: arguments[name] for name in described(table) if arguments.get(name)}
    given |= {name: absolute(given[name]) for name in PATHS if name in given}
    try:
        table.validated(given)
    except InputError as error:
        raise RuntimeError(str(error)) from None
    return given


def perception_parameters(arguments: Mapping[str, str]) -> dict[str, str]:
    short = {f"perception.{name}": arguments[name] for name in SHORT if arguments.get(name)}
    return parameters(PERCEPTION, short | {name: value for name, value in arguments.items() if value})


def parameter_files(arguments: Mapping[str, str]) -> list[str]:
    if not arguments.get("params_file"):
        return []
    path = absolute(arguments["params_file"])
    if not Path(path).exists():
        raise RuntimeError(f"params_file: there is no file {path}")
    return [path]


def absolute(path: str) -> str:
    return str(Path(path).expanduser().absolute())


def _refuse_unknown_arguments(context: Any) -> None:
    """A user's launch file that includes ours has arguments of its own. There only settings can be told to be ours."""
    whole = context.locals.event.launch_description
    source = getattr(whole.entities[0], "launch_description_source", None)
    if source and Path(source.location).parent.parent.name in OUR_PACKAGES:
        given = [word.partition(":=")[0] for word in context.argv]
        refuse_unknown(given, [argument.name for argument in whole.get_launch_arguments()])
    else:
        given = [name for name in context.launch_configurations if name.rpartition(".")[0] in Settings.model_fields]
        refuse_unknown(given, described(ParameterTable(settings=tuple(Settings.model_fields))))


def refuse_unknown(names: Collection[str], declared: Collection[str]) -> None:
    for name in names:
        if name not in declared and name not in OF_LAUNCH:
            close = difflib.get_close_matches(name, declared, 1, 0.75)
            advice = f"did you mean {close[0]}?" if close else "-s lists them, and camera.launch.py has perception's"
            raise RuntimeError(f"{name} is not an argument of this launch file; {advice}")
