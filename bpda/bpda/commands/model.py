"""`bpda model`."""

import sys
from typing import Annotated

import typer

from bpda.commands.terminal import say
from bpda_perception.detector.zoo import DEFAULT, MODELS, obtain


def command(name: Annotated[str, typer.Argument(metavar="[NAME]", help=f"{' or '.join(MODELS)}.")] = DEFAULT) -> None:
    """Download a detector, and print its path."""
    say(str(obtain(name, lambda line: say(line, sys.stderr))))
