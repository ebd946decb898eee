"""The `bpda` command."""

import atexit
import gc
import io
import os
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from bpda.commands.terminal import say
from bpda_core.errors import InputError

COMMANDS = (
    *("run", "query", "doubts", "merge", "evaluate", "simulate", "bench"),
    *("doctor", "warm", "model", "compare", "confusion"),
)
YOUNG = 50_000  # new objects between two collections; by default, collecting takes a fifth of the time of the imports


def _start(
    context: typer.Context, show: Annotated[bool, typer.Option("--version", help="Print the version.")] = False
) -> None:
    """Object-level SLAM: from odometry and detections to one entry for each object, and a corrected path."""
    if show or context.invoked_subcommand is None:
        print(f"bpda {version('bpda')}" if show else context.get_help())
        raise typer.Exit(0 if show else 2)


def _app() -> typer.Typer:
    """Only the command that is asked for is imported."""
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback(invoke_without_command=True)(_start)
    for name in [name for name in sys.argv[1:2] if name in COMMANDS] or COMMANDS:
        app.command(name)(import_module(f"bpda.commands.{name}").command)
    return app


def main() -> None:
    gc.set_threshold(YOUNG)
    atexit.register(gc.freeze)  # nothing is left that needs a last collection
    if isinstance(sys.stdout, io.TextIOWrapper):  # class names need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = _app()(prog_name="bpda", standalone_mode=False)
    except BrokenPipeError:  # as in `bpda query MAP | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 1
    except (InputError, OSError) as error:
        say(f"error: {error}", sys.stderr)
        status = 2 if isinstance(error, InputError) else 1
    except Exception as error:
        if not hasattr(error, "format_message"):  # typer's usage errors, whose class differs between its versions
            raise
        say(f"error: {error.format_message()} See bpda --help.", sys.stderr)
        status = 2
    sys.exit(status or 0)
