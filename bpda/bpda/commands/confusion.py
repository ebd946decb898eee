"""`bpda confusion`."""

import tempfile
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer
import yaml

from bpda.commands.terminal import say
from bpda.readers.table import named_rows
from bpda_core.config import load_settings, load_values
from bpda_core.errors import InputError
from bpda_core.settings import Settings
from bpda_perception.confusion import learn_confusion

MARK = "# Written by bpda confusion.\n"
MOST_CLASSES = 400  # so that the matrix fits a settings file
LISTED = 20


def command(
    files: Annotated[list[Path], typer.Argument(metavar="CSV...", help="Detections, with columns class and truth.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The settings file to write, for --config.")],
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="Settings to copy into it.")] = None,
) -> None:
    """Learn the detector's confusion matrix from labelled detections."""
    if out.exists() and not (out.is_file() and out.read_bytes().startswith(MARK.encode())):
        raise InputError(
            f"{out}: exists, and is not from this command; choose another --out, and give this as --config"
        )
    settings, values = (load_settings(config), load_values(config)) if config else (Settings(), {})
    counts, unlabelled = _count(files)
    matrix = learn_confusion(counts, settings.association.label_error)
    values["association"] = {**values.get("association", {}), "confusion": matrix}
    text = yaml.safe_dump(values, sort_keys=False, allow_unicode=True, default_flow_style=None)
    try:
        with tempfile.TemporaryDirectory(dir=out.parent) as aside:
            (Path(aside) / "new").write_text(MARK + text, "utf-8")
            (Path(aside) / "new").replace(out)
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror})") from None

    right = sum(count for (truth, label), count in counts.items() if truth == label)
    left_out = f"; {unlabelled} without a truth were left out" * bool(unlabelled)
    say(f"{right} of {counts.total()} detections of {len(matrix)} classes have the right label{left_out}")
    for (truth, label), count in [item for item in counts.most_common() if item[0][0] != item[0][1]][:LISTED]:
        say(f"{count:6} {truth} taken for {label}")
    say(f"Use it with --config {out}")


def _count(files: list[Path]) -> tuple[Counter[tuple[str, str]], int]:
    """Detections by true class and label, and how many have no truth."""
    counts: Counter[tuple[str, str]] = Counter()
    classes: set[str] = set()
    unlabelled = 0
    for file in files:
        for row in named_rows(file, ("class", "truth"))[1]:
            pair = row.name("truth"), row.name("class")
            if not pair[1]:
                raise row.fault("class is empty, expected the detector's label")
            if not pair[0]:
                unlabelled += 1
                continue
            counts[pair] += 1
            classes.update(pair)
            if len(classes) > MOST_CLASSES:
                raise row.fault(f"more than {MOST_CLASSES} classes; are the columns right?")
    if not counts:
        raise InputError(f"{files[0]}: no row has a truth, expected the true class of each detection")
    return counts, unlabelled
