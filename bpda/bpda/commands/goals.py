"""The options that `bpda query` and `bpda doubts` share."""

from pathlib import Path
from typing import Annotated

import typer

from bpda_core.occupancy import OccupancyGrid

Map = Annotated[Path, typer.Argument(metavar="MAP", help="A map.db, or the result folder that holds it.")]
Clearance = Annotated[float, typer.Option(metavar="METRES", help="The robot's radius, which poses keep clear.")]
Grid = Annotated[Path | None, typer.Option(metavar="FILE", help="An occupancy grid's YAML file. Poses respect it.")]
Json = Annotated[bool, typer.Option("--json", help="Print a JSON list.")]


def read_grid(path: Path | None) -> OccupancyGrid | None:
    return None if path is None else OccupancyGrid.load(path)
