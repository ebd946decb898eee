"""The `bpda` command."""

import io
import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from bpda.commands import bench, compare, confusion, doctor, doubts, evaluate, merge, model, query, run, simulate, warm
from bpda.commands.terminal import say
from bpda_core.errors import InputError

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for module in (run, query, doubts, merge, evaluate, simulate, bench, doctor, warm, model, compare, confusion):
    app.command(module.__name__.rpartition(".")[2])(module.command)


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context, show: Annotated[bool, typer.Option("--version", help="Print the version.")] = False
) -> None:
    """Object-level SLAM: from odometry and detections to one entry for each object, and a corrected path."""
    if show or context.invoked_subcommand is None:
        print(f"bpda {version('bpda')}" if show else context.get_help())
        raise typer.Exit(0 if show else 2)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # class names need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = app(prog_name="bpda", standalone_mode=False)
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
