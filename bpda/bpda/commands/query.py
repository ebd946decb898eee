"""`bpda query`."""

import sys
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from bpda.commands.terminal import say
from bpda.writers.tables import as_json, object_fields
from bpda_core.errors import InputError
from bpda_core.mapfile import load_objects


def command(
    path: Annotated[Path, typer.Argument(metavar="MAP", help="A map.db, or the result folder that holds it.")],
    label: Annotated[str | None, typer.Option("--class", metavar="NAME", help="Only this class.")] = None,
    near: Annotated[
        tuple[float, float, float] | None, typer.Option(metavar="X Y Z", help="Nearest to this first.")
    ] = None,
    within: Annotated[float | None, typer.Option(metavar="METRES", help="Only this close to --near.")] = None,
    ids: Annotated[
        list[int] | None,
        typer.Option("--id", metavar="N", help="Only this object, or the one that it was merged into. Repeatable."),
    ] = None,
    gone: Annotated[bool, typer.Option("--gone", help="Also objects that are gone.")] = False,
    to_box: Annotated[bool, typer.Option("--to-box", help="Distance is to an object's box, not its centre.")] = False,
    json: Annotated[bool, typer.Option("--json", help="Print a JSON list.")] = False,
) -> None:
    """List the objects of a map."""
    if within is not None and near is None:
        raise InputError("--within needs --near X Y Z")
    objects = load_objects(path)
    found = objects.query(label, near, within, ids=ids or None, include_gone=gone, to_box=to_box)
    if label is not None and label not in objects.classes:
        say(f"warning: the map has no class {label!r}; it has {', '.join(objects.classes[:20])}", sys.stderr)
    rows = list(map(object_fields, found))
    if near is not None:
        every = objects.including_gone()
        distances = dict(zip(every.ids.tolist(), every.distances(np.array(near), to_box).tolist(), strict=True))
        rows = [row | {"distance": distances[row["id"]]} for row in rows]
    if json:
        print(as_json(rows))
        return
    columns = ["id", "class", "x", "y", "z", "confidence", "count"]
    columns += ["gone", "last_seen"] * gone + ["distance"] * (near is not None)
    table = [
        columns,
        *([f"{row[c]:.2f}" if isinstance(row[c], float) else str(row[c]) for c in columns] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for cells in table:
        say("  ".join(cell.rjust(width) for cell, width in zip(cells, widths, strict=True)))
