"""`bpda warm`."""

from typing import Annotated

import typer

from bpda.commands.terminal import say
from bpda_core.settings import Settings


def command(
    every: Annotated[bool, typer.Option("--all", help="The paper's method and the baselines too.")] = False,
) -> None:
    """Compile the estimator now, so that no run or launch waits for it."""
    from bpda_mapping.warm_up import warm_up

    for settings in (Settings(), *[Settings(method="paper"), Settings(method="nearest")] * every):
        warm_up(settings, lambda: say("Compiling..."))
    say("Ready")
