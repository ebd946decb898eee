"""`bpda run`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from bpda.commands.terminal import progress, say
from bpda.readers.recording import Recording
from bpda.readers.sequence import read_sequence
from bpda.readers.victoria_park import NAME, read_victoria_park
from bpda_core.config import load_settings
from bpda_core.errors import InputError
from bpda_core.settings import Method, Preset, Settings


def command(
    source: Annotated[str, typer.Argument(metavar="INPUT", help=f"A sequence folder, or {NAME}.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The result folder.")],
    preset: Annotated[
        str | None, typer.Option(metavar="indoor|outdoor", help="Default: by the detections' range.")
    ] = None,
    method: Annotated[str | None, typer.Option(metavar="bpda|paper", help="Default: bpda.")] = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="Settings, such as a run's config.yaml.")] = None,
) -> None:
    """Map a recording."""
    flags = {name: value for name, value in (("preset", preset), ("method", method)) if value is not None}
    for name, choices in (("preset", get_args(Preset)), ("method", get_args(Method))):
        if flags.get(name, choices[0]) not in choices:
            raise InputError(f"--{name} is {flags[name]!r}, expected {' or '.join(choices)}")
    recording = _read(source)
    defaults = {"preset": recording.likely_preset, **flags}
    settings = load_settings(config, defaults) if config else Settings.model_validate(defaults)
    for name, value in flags.items():
        if getattr(settings, name) != value:
            raise InputError(f"{config}: its {name} is {getattr(settings, name)}, but --{name} says {value}; drop one")

    from bpda.run import run
    from bpda.writers.folder import check_folder, write_folder

    check_folder(out)
    with progress() as report:
        result = run(recording, settings, report)
        report("Writing", 0, 0)
        write_folder(out, result)
    for warning in result.summary["warnings"]:
        say(f"warning: {warning}", sys.stderr)
    for line in _findings(result.summary):
        say(line)
    say(f"Open {out / 'report.html'}")


def _read(source: str) -> Recording:
    if Path(source).is_dir():
        return read_sequence(Path(source))
    if source == NAME:
        return read_victoria_park()
    found = "is a file" if Path(source).exists() else "does not exist"
    raise InputError(f"{source}: {found}; expected a folder with odometry.tum and detections.csv, or {NAME}")


def _findings(summary: dict[str, Any]) -> Iterator[str]:
    classes = [f"{count} {name}" for name, count in summary["classes"].items()]
    listed = f" ({', '.join(classes[:6])}{', ...' * (len(classes) > 6)})" if classes else ""
    yield f"{summary['objects']} objects{listed} from {summary['associated']} of {summary['detections']} detections"
    yield (
        f"{summary['path_m']:.0f} m of path, corrected by up to {summary['largest_correction_m']:.2f} m; "
        f"loop closures: {summary['closures']} kept, {summary['retracted']} retracted"
    )
    if "pair_f1" in summary:
        yield f"Pair F1 {summary['pair_f1']:.3f} against the data set's ids, which the estimator never saw"
    timing, learning = summary["timing_ms"], summary["learning_s"]
    each = timing["front_end"]["mean"] + timing["back_end"]["mean"]
    yield f"{summary['keyframes']} keyframes at {each:.2f} ms each" + f", after {learning:.0f} s of learning" * (
        learning >= 0.5
    )
