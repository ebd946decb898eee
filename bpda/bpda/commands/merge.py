"""`bpda merge`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from bpda.commands.terminal import progress, say
from bpda_core.errors import InputError


def command(
    paths: Annotated[
        list[Path], typer.Argument(metavar="MAP MAP...", help="Maps, their folders, or plain lists of objects.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The result folder.")],
) -> None:
    """Join maps of one site, in the frame of the first and with its ids."""
    from bpda.merging.merge import merge
    from bpda.readers.object_list import read_map
    from bpda.writers.merged import check_folder, summary_of, write_folder
    from bpda_mapping.localisation.matching.network import MAX_SETS

    if not 2 <= len(paths) <= MAX_SETS:
        raise InputError(f"{len(paths)} {'map' if len(paths) == 1 else 'maps'}, expected 2 to {MAX_SETS}")
    maps = [read_map(path) for path in paths]
    check_folder(out)
    with progress() as report:
        merged = merge(maps, report)
        report("Writing", 0, 0)
        summary = summary_of([str(path) for path in paths], maps, merged)
        write_folder(out, maps, merged, summary)
    for warning in summary["warnings"]:
        say(f"warning: {warning}", sys.stderr)
    for line in _findings(summary):
        say(line)
    say(f"Open {out / 'report.html'}")


def _findings(summary: dict[str, Any]) -> Iterator[str]:
    names = [entry["input"] for entry in summary["maps"]]
    for link in summary["links"]:
        source, target = names[link["from"]], names[link["to"]]
        if not link["overlap"]:
            yield f"{source} and {target} do not overlap, as far as their objects can tell"
            continue
        shift = " ".join(f"{round(row[3], 2) + 0.0:.2f}" for row in link["transform"][:3])
        yield (
            f"{source} into {target}: turned by {link['angle_deg']:.1f}° and moved by {shift} m; "
            f"{link['pairs']} objects in common, {link['rms_m']:.2f} m apart; evidence {link['evidence']:.0f}"
        )
    joined = sum(entry["merged"] for entry in summary["maps"])
    yield f"{summary['objects']} objects from {joined} of {len(names)} maps"
