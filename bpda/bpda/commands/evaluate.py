"""`bpda evaluate`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from bpda.commands.terminal import say
from bpda_core.errors import InputError

LINES = (
    "ATE {ate:.3f} m; RPE {rpe:.3f} m and {rpe_degrees:.3f}°",
    "The live pose's ATE {live_ate:.3f} m",
    "Within {radius:g} m: F1 {f1:.3f}, precision {precision:.3f}, recall {recall:.3f}; {objects} for {true_objects}",
    "Chamfer distance {chamfer:.3f} m; semantic accuracy {semantic_accuracy:.3f}",
    "Geometric uncertainty {uncertainty:.4f} m²",
    "Class entropy {entropy:.3f}",
    "{inside_95:.0%} of the objects found lie in their 95% ellipsoid",
    "Pair F1 {pair_f1:.3f}",
    "{false_closures} of {closures} returns to an object were false",
    "Association weights: calibration error {calibration_error:.4f}, Brier score {brier:.4f}",
)


def command(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A result folder.")],
    truth: Annotated[
        Path,
        typer.Argument(metavar="TRUTH", help="A sequence with truth/, such a folder, or a file of poses or objects."),
    ],
    radius: Annotated[
        float | None, typer.Option(metavar="METRES", help="How near counts as found. Default: about.json's, or 1.")
    ] = None,
    align_maps: Annotated[
        bool, typer.Option("--align-maps", help="Without a true path: the true objects have a frame of their own.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Score a result against the truth."""
    from bpda.bench.folders import PARTS, read_outcome, read_truth
    from bpda.bench.metrics import evaluate

    if radius is not None and not 0 < radius < 1e6:
        raise InputError(f"--radius is {radius:g}, expected metres above 0")
    if not truth.exists():
        raise InputError(f"{truth}: does not exist")
    outcome, known = read_outcome(result), read_truth(truth, radius, align_maps)
    figures = evaluate(outcome, known)
    if not {"ate", "f1", "pair_f1"} & figures.keys():
        raise InputError(f"{truth}: has nothing to compare with {result}; expected {PARTS} in both")
    if as_json:
        print(json.dumps(figures, indent=2))
    else:
        for line in _lines(figures | {"radius": known.radius}):
            say(line)


def _lines(figures: dict[str, Any]) -> Iterator[str]:
    for line in LINES:
        try:
            yield line.format(**figures)
        except KeyError:  # the truth does not allow this figure
            continue
    if classes := figures.get("classes"):
        width = max(map(len, ["class", *classes]))
        yield f"{'class':{width}}  true  found  precision  recall     F1"
        for name, own in classes.items():
            yield f"{name:{width}}" + "{true_objects:6}{objects:7}{precision:11.3f}{recall:8.3f}{f1:7.3f}".format(**own)
