"""Whether our nodes are there and active, and what they say of themselves."""

from collections import Counter
from collections.abc import Iterator

from bpda.doctor.survey import NODES, Survey
from bpda_core.doctor.findings import Finding

_LAUNCH = "ros2 launch bpda_bringup bpda.launch.py"
_NOETIC = "in a Noetic shell, as this user: roslaunch bpda_noetic bridge.launch"


def check_nodes(survey: Survey) -> Iterator[Finding]:
    if not survey.runs("mapping"):
        elsewhere = [name.removesuffix("/mapping") or "/" for name in survey.nodes if name.endswith("/mapping")]
        mend = f"bpda doctor --namespace {elsewhere[0]}" if elsewhere else _LAUNCH
        yield Finding("warning", "nodes", f"{survey.namespace}/mapping is not running", mend)
    elif not survey.runs("backend"):
        yield Finding(
            "warning", "nodes", "no back end is running, so nothing smooths the path", f"{_LAUNCH} nodes:=backend"
        )
    copies, well = Counter(survey.nodes), []
    for short in filter(survey.runs, (*NODES, "humble_bridge")):
        name = f"{survey.namespace}/{short}"
        status = survey.statuses.get(name)
        if copies[name] > 1:
            mend = "stop all but one, or give each robot a namespace; a killed node lingers for up to 20 s"
            yield Finding("fault", "nodes", f"{copies[name]} nodes are named {name}", mend)
        elif status is None:
            mend = (
                "if it has just started it may be compiling, so ask again; else run it as this user, with the same "
                "RMW_IMPLEMENTATION, and a container with `--ipc host`"
            )
            yield Finding("warning", "nodes", f"{name} is there, but does not report", mend)
        elif status.level > 1:
            mend = _NOETIC if short == "humble_bridge" else "mend that, and start it again"
            yield Finding("fault", "nodes", f"{name} says: {status.message}", mend)
        elif status.level:
            yield Finding("warning", "nodes", f"{name} says: {status.message}")
        elif status.state in ("unconfigured", "inactive"):
            steps = ["configure", "activate"][status.state == "inactive" :]
            mend = " && ".join(f"ros2 lifecycle set {name} {step}" for step in steps)
            yield Finding("fault", "nodes", f"{name} is {status.state}", mend)
        else:
            well.append(name)
    if well:
        yield Finding("ok", "nodes", ", ".join(well))
