"""`bpda query`."""

import sys
from typing import Annotated, Any

import numpy as np
import typer

from bpda.commands import goals
from bpda.commands.terminal import say, say_table
from bpda.writers.tables import as_json, object_fields
from bpda_core.errors import InputError
from bpda_core.floor import CLEARANCE, checked_lengths
from bpda_core.mapfile import load_objects
from bpda_core.words.meaning import checked_text


def command(
    path: goals.Map,
    label: Annotated[str | None, typer.Option("--class", metavar="NAME", help="Only this class.")] = None,
    text: Annotated[str | None, typer.Option(metavar="WORDS", help="Only what these mean, the best first.")] = None,
    near: Annotated[
        tuple[float, float, float] | None, typer.Option(metavar="X Y Z", help="Nearest to this first.")
    ] = None,
    within: Annotated[float | None, typer.Option(metavar="METRES", help="Only this close to --near.")] = None,
    ids: Annotated[
        list[int] | None,
        typer.Option("--id", metavar="N", help="Only this object, or the one that it was merged into. Repeatable."),
    ] = None,
    limit: Annotated[int | None, typer.Option(metavar="N", help="At most so many.")] = None,
    gone: Annotated[bool, typer.Option("--gone", help="Also objects that are gone.")] = False,
    to_box: Annotated[bool, typer.Option("--to-box", help="Distance is to an object's box, not its centre.")] = False,
    approach: Annotated[
        float | None, typer.Option(metavar="METRES", help="Give a pose that faces each from so far off its box.")
    ] = None,
    clearance: goals.Clearance = CLEARANCE,
    grid: goals.Grid = None,
    json: goals.Json = False,
) -> None:
    """List the objects of a map."""
    if within is not None and near is None:
        raise InputError("--within needs --near X Y Z")
    if approach is not None:
        checked_lengths(approach, clearance)
    elif grid is not None:
        raise InputError("--grid needs --approach METRES")
    if text is not None:
        checked_text(text)
    objects, plan = load_objects(path), goals.read_grid(grid)
    asked = objects.including_gone() if gone else objects
    matches = None if text is None else asked.matches(text)
    found = asked.rows(None if label is None else [label], ids or None, near, within, limit, 0.0, to_box, matches)
    warnings = [objects.lacks(label)] if label is not None else []
    warnings += [f"there is no object {index} in the map" for index in ids or () if asked.row_of(index) is None]
    warnings += [f"nothing in the map is like {text!r}"] * (matches is not None and not matches.any())

    more: dict[str, list[Any]] = {}
    if matches is not None:
        more["match"] = matches[found].tolist()
    if near is not None:
        more["distance"] = asked.distances(np.array(near), to_box)[found].tolist()
    if approach is not None:
        more["approach"] = [objects.approach(index, approach, clearance, plan) for index in asked.ids[found].tolist()]
        if blocked := [
            index for index, pose in zip(asked.ids[found].tolist(), more["approach"], strict=True) if pose is None
        ]:
            warnings.append(f"no free place about {approach:g} m off the objects {blocked[:20]}")
    for warning in filter(None, warnings):
        say(f"warning: {warning}", sys.stderr)
    rows = [object_fields(one) | {name: more[name][k] for name in more} for k, one in enumerate(asked.listed(found))]
    if json:
        print(as_json(rows))
    else:
        say_table(["id", "class", "x", "y", "z", "confidence", "count", *["gone", "last_seen"] * gone, *more], rows)
