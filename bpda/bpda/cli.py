"""The `bpda` command."""

import io
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from bpda.readers.recording import Recording
from bpda.readers.sequence import read_sequence
from bpda.readers.victoria_park import NAME, read_victoria_park
from bpda_core.config import load_settings
from bpda_core.errors import InputError
from bpda_core.mapfile import load_objects
from bpda_core.settings import Method, Preset, Settings

if TYPE_CHECKING:
    from bpda.run import Progress as Report

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context, show: Annotated[bool, typer.Option("--version", help="Print the version.")] = False
) -> None:
    """Object-level SLAM: from odometry and detections to one entry for each object, and a corrected path."""
    if show or context.invoked_subcommand is None:
        print(f"bpda {version('bpda')}" if show else context.get_help())
        raise typer.Exit(0 if show else 2)


@app.command("run")
def _run(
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
    with _progress() as report:
        result = run(recording, settings, report)
        report("Writing", 0, 0)
        write_folder(out, result)
    for warning in result.summary["warnings"]:
        _say(f"warning: {warning}", sys.stderr)
    for line in _findings(result.summary):
        _say(line)
    _say(f"Open {out / 'report.html'}")


@app.command("query")
def _query(
    path: Annotated[Path, typer.Argument(metavar="MAP", help="A map.db, or the result folder that holds it.")],
    label: Annotated[str | None, typer.Option("--class", metavar="NAME", help="Only this class.")] = None,
    near: Annotated[
        tuple[float, float, float] | None, typer.Option(metavar="X Y Z", help="Nearest to this first.")
    ] = None,
    within: Annotated[float | None, typer.Option(metavar="METRES", help="Only this close to --near.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list.")] = False,
) -> None:
    """List the objects of a map."""
    if within is not None and near is None:
        raise InputError("--within needs --near X Y Z")
    objects = load_objects(path)
    found = objects.query(label, near, within)
    if label is not None and label not in objects.classes:
        _say(f"warning: the map has no class {label!r}; it has {', '.join(objects.classes[:20])}", sys.stderr)
    rows = []
    for item in found:
        x, y, z = item.position.tolist()
        row = {"id": item.id, "class": item.label, "x": x, "y": y, "z": z}
        row |= {name: value for name, value in asdict(item).items() if name not in ("id", "label", "position")}
        rows.append(row | ({} if near is None else {"distance": sum((item.position - near) ** 2) ** 0.5}))
    if as_json:
        print(json.dumps(rows, indent=2, default=lambda array: array.tolist()))
        return
    columns = ["id", "class", "x", "y", "z", "confidence", "count", *([] if near is None else ["distance"])]
    table = [
        columns,
        *([f"{row[c]:.2f}" if isinstance(row[c], float) else str(row[c]) for c in columns] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for cells in table:
        _say("  ".join(cell.rjust(width) for cell, width in zip(cells, widths, strict=True)))


def _read(source: str) -> Recording:
    if Path(source).is_dir():
        return read_sequence(Path(source))
    if source == NAME:
        return read_victoria_park()
    found = "is a file" if Path(source).exists() else "does not exist"
    raise InputError(f"{source}: {found}; expected a folder with odometry.tum and detections.csv, or {NAME}")


@contextmanager
def _progress() -> Iterator["Report"]:
    """A bar on a terminal; elsewhere, a line for each stage."""
    console, stages = Console(stderr=True), set()
    columns = (TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn())
    with Progress(
        *columns, console=console, transient=True, refresh_per_second=4, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=1)

        def report(stage: str, done: int, total: int) -> None:
            bar.update(task, description=stage, completed=done, total=total or 1)
            if not console.is_terminal and stage not in stages:
                stages.add(stage)
                _say(f"{stage}...", sys.stderr)

        yield report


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


def _say(line: str, stream: Any = None) -> None:
    """Print one line. Names come from users' files, so control characters are shown, not obeyed."""
    print("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line), file=stream)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # class names need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = app(prog_name="bpda", standalone_mode=False)
    except BrokenPipeError:  # as in `bpda query MAP | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 1
    except (InputError, OSError) as error:
        _say(f"error: {error}", sys.stderr)
        status = 2 if isinstance(error, InputError) else 1
    except Exception as error:
        if not hasattr(error, "format_message"):  # typer's usage errors, whose class differs between its versions
            raise
        _say(f"error: {error.format_message()} See bpda --help.", sys.stderr)
        status = 2
    sys.exit(status or 0)
