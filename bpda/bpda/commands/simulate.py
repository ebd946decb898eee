"""`bpda simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from bpda.commands.terminal import say
from bpda_core.errors import InputError


def command(
    scenario: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO", help="figure-eight, outdoor-loop, complex-urban, victoria-park or city10000."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The sequence folder to write, with its truth.")],
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Draws the objects and the noise.")] = 0,
    odometry_noise: Annotated[float, typer.Option(metavar="FACTOR", help="Scales odometry's noise.")] = 1.0,
    wrong_labels: Annotated[float, typer.Option(metavar="SHARE", help="The share of wrong labels.")] = 0.1,
) -> None:
    """Write one of the paper's scenarios as a sequence folder."""
    from bpda.bench.simulation import SCENARIOS, simulate

    if (name := scenario.lower().replace("_", "-").replace(" ", "-")) not in SCENARIOS:
        raise InputError(f"the scenario is {scenario!r}, expected one of {', '.join(SCENARIOS)}")
    for flag, value, most in (("odometry-noise", odometry_noise, 100), ("wrong-labels", wrong_labels, 1)):
        if not 0 <= value <= most:
            raise InputError(f"--{flag} is {value:g}, expected 0 to {most}")
    if out.exists() and not (out / "truth/noise.json").exists() and (out.is_file() or any(out.iterdir())):
        raise InputError(f"{out}: is neither empty nor an earlier simulation; choose another --out")
    simulation = simulate(name, seed, odometry_noise, wrong_labels)
    simulation.write(out)
    objects = len(simulation.truth.objects.ids) if simulation.truth.objects else 0
    say(f"{len(simulation.odometry)} poses, {len(simulation.frames)} detections of {objects} objects, in {out}")
