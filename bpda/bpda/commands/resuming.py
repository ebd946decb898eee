"""The options of `bpda run` for a stored map."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bpda_core.errors import InputError
from bpda_core.mapfile.reading import load_map, map_path
from bpda_core.settings import Settings

if TYPE_CHECKING:
    from bpda.run import Start

Map = Annotated[
    Path | None, typer.Option("--map", metavar="FILE", help="A map to localise in and extend. It is only read.")
]
LocaliseOnly = Annotated[bool, typer.Option("--localise-only", help="With --map: add nothing, and note no change.")]
Hint = Annotated[
    str | None, typer.Option(metavar="POSE", help='With --map: about where the sensor starts, as "x y z qx qy qz qw".')
]


def start_from(
    given: Path | None, localise_only: bool, hint: str | None, out: Path, settings: Settings
) -> "Start | None":
    """Refuses what cannot work before the recording is read."""
    if given is None:
        if localise_only or hint is not None:
            raise InputError(f"{'--localise-only' if localise_only else '--hint'} needs --map")
        return None
    if map_path(given).resolve() == (out / "map.db").resolve():
        raise InputError(f"{map_path(given)}: the result would replace the given map; choose another --out")
    try:
        pose = None if hint is None else [float(word) for word in hint.replace(",", " ").split()]
    except ValueError:
        pose = []
    if pose is not None and len(pose) != 7:
        raise InputError(f"--hint is {str(hint)[:80]!r}, expected x y z qx qy qz qw")
    stored = load_map(given, observations=False)

    from bpda.run import Start

    start = Start(stored, not localise_only, pose)
    start.pipeline(settings)
    return start
