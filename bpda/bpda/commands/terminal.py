"""What the commands print with."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

if TYPE_CHECKING:
    from bpda.run import Progress as Report

QUIET = 10.0  # seconds between two lines of progress


def say(line: str, stream: Any = None) -> None:
    """Print one line. Names come from users' files, so control characters are shown, not obeyed."""
    print("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line), file=stream)


def say_table(columns: list[str], rows: list[dict[str, Any]]) -> None:
    table = [columns, *([_cell(row[name]) for name in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for cells in table:
        say("  ".join(cell.rjust(width) for cell, width in zip(cells, widths, strict=True)))


def _cell(value: Any) -> str:
    if hasattr(value, "tolist"):
        return " ".join(f"{round(part, 2) + 0.0:5.2f}" for part in value.tolist())
    return f"{value:.2f}" if isinstance(value, float) else "none" if value is None else str(value)


@contextmanager
def progress() -> Iterator["Report"]:
    """A bar on a terminal; elsewhere, a line for each stage, and more while it lasts."""
    console, said = Console(stderr=True), dict[str, float]()
    columns = (TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn())
    with Progress(
        *columns, console=console, transient=True, refresh_per_second=4, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=1)

        def report(stage: str, done: int, total: int) -> None:
            bar.update(task, description=stage, completed=done, total=total or 1)
            if not console.is_terminal and monotonic() > said.get(stage, -math.inf) + QUIET:
                say(f"{stage}: {done} of {total}" if stage in said and total else f"{stage}...", sys.stderr)
                said[stage] = monotonic()

        yield report
