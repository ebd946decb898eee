"""The options of `bpda run` that say how to read its input."""

from pathlib import Path
from typing import Annotated

import typer

from bpda.readers.source import Source
from bpda.readers.stamps import UNITS
from bpda_core.errors import InputError

Odometry = Annotated[
    str | None, typer.Option(metavar="FILE|TOPIC|FRAME", help="Where the poses are, if that is not plain.")
]
Detections = Annotated[
    list[str] | None,
    typer.Option(metavar="[CLASS=]FILE|TOPIC", help="Where the detections are, if that is not plain. Repeatable."),
]
Camera = Annotated[
    list[str] | None, typer.Option(metavar="TOPIC", help="For a bag with several cameras: an image to use. Repeatable.")
]
Mount = Annotated[
    str | None,
    typer.Option(metavar="POSE", help='The sensor on the body: "x y z [roll pitch yaw | qx qy qz qw] [optical]".'),
]
Times = Annotated[Path | None, typer.Option(metavar="FILE", help="For KITTI's poses: a time for each row.")]
TimeUnit = Annotated[str | None, typer.Option(metavar="s|ms|us|ns", help="Of tables' stamps, if that is not plain.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="Of tables that are not Unicode, such as cp1252.")]
PoseScale = Annotated[float, typer.Option(metavar="FACTOR", help="Takes the poses' positions to metres.")]
DetectionScale = Annotated[float, typer.Option(metavar="FACTOR", help="Takes the detections to metres.")]
AsGiven = Annotated[bool, typer.Option("--as-given", help="Only name a mistake in the set-up, and do not mend it.")]


def check_scales(pose_scale: float, detection_scale: float) -> None:
    for name, value in (("pose", pose_scale), ("detection", detection_scale)):
        if not 1e-4 <= value <= 1e4:
            raise InputError(f"--{name}-scale is {value:g}, expected 0.0001 to 10000")


def check_options(name: str, source: Source, given: dict[str, object]) -> None:
    """`given` are by their names in Python, and None or empty where they were left out."""
    for option, value in given.items():
        flag, empty = option.replace("_", "-"), value is None or (isinstance(value, tuple) and not value)
        if not empty and flag not in source.options:
            raise InputError(f"{name}: is {source.kind}, to which --{flag} does not apply")
    if given["time_unit"] not in (None, *UNITS):
        raise InputError(f"--time-unit is {given['time_unit']!r}, expected {', '.join(UNITS)}")
    try:
        b"text".decode(str(given["encoding"] or "utf-8"), "replace")
    except (LookupError, ValueError):
        raise InputError(f"--encoding is {given['encoding']!r}, expected a code page such as cp1252 or gbk") from None
