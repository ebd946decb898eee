"""`bpda doctor`."""

import sys
from typing import Annotated

import typer

from bpda.commands.terminal import say
from bpda.doctor.verdict import judge
from bpda_core.doctor.examination import examine_machine
from bpda_core.doctor.findings import Finding, show
from bpda_core.doctor.packages import USABLE
from bpda_core.errors import InputError

LONGEST = 600.0  # seconds of listening


def command(
    namespace: Annotated[str, typer.Option(metavar="NAME", help="Of our nodes.")] = "bpda",
    odom: Annotated[str | None, typer.Option(metavar="TOPIC", help="Default: the one that mapping reads.")] = None,
    detections: Annotated[str | None, typer.Option(metavar="TOPIC", help="Default: the same.")] = None,
    seconds: Annotated[float, typer.Option(metavar="S", help="How long to listen to ROS; 0: not at all.")] = 3.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list.")] = False,
) -> None:
    """Check this machine and the running ROS system, and say how to mend each fault. Exits with 1 if there is one."""
    if not 0 <= seconds <= LONGEST:
        raise InputError(f"--seconds is {seconds:g}, expected 0 to {LONGEST:g}")
    if sys.stderr.isatty():
        say("Checking, for some seconds...", sys.stderr)
    findings = examine_machine()
    if seconds and any(each.subject == USABLE for each in findings):
        try:
            from bpda.ros.surveyor import survey_system

            findings += judge(survey_system(namespace, seconds, odom, detections))
        except (ImportError, RuntimeError) as error:
            mend = "mend the faults above; check RMW_IMPLEMENTATION, ROS_DOMAIN_ID and that a network interface is up"
            findings.append(Finding("fault", "nodes", f"cannot listen to ROS: {' '.join(str(error).split())}", mend))
    raise typer.Exit(show(findings, as_json))
