"""`bpda doubts`."""

import sys
from typing import Annotated

import typer
from pydantic import BaseModel, ConfigDict, ValidationError

from bpda.commands import goals
from bpda.commands.terminal import say, say_table
from bpda.writers.tables import as_json
from bpda_core.doubts import Question, in_words, ranked
from bpda_core.errors import InputError
from bpda_core.floor import CLEARANCE
from bpda_core.mapfile import load_map
from bpda_core.settings import Vector


class _Noted(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)
    questions: list[Question] = []
    robot: Vector = (0.0, 0.0, 0.0)


def command(
    path: goals.Map,
    near: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="X Y Z", help="Where the robot is. Default: where the run ended."),
    ] = None,
    limit: Annotated[int, typer.Option(metavar="N", help="At most so many.")] = 5,
    clearance: goals.Clearance = CLEARANCE,
    grid: goals.Grid = None,
    json: goals.Json = False,
) -> None:
    """List what a map is unsure of, and where to look."""
    stored = load_map(path, observations=False)
    try:
        noted = _Noted.model_validate(stored.notes.get("doubts", {}))
    except ValidationError as error:
        raise InputError(f"{path}: the map is damaged (its notes: {error.errors()[0]['msg']})") from None
    found = ranked(noted.questions, stored.objects, near or noted.robot, limit, clearance, goals.read_grid(grid))
    if "doubts" not in stored.notes:
        say("warning: this map holds no doubts: it is merged, still growing, or of an earlier release", sys.stderr)
    rows = [doubt._asdict() | {"question": in_words(doubt)} for doubt in found]
    if json:
        print(as_json(rows))
    else:
        say_table(["question", "probability", "bits", "distance", "pose"], rows)
