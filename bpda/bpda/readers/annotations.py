"""Boxes that name their image: a folder of YOLO's text files, or COCO's JSON."""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from bpda.readers.row import Row, Sheet
from bpda.readers.table import MAX_BYTES, read_lines, split
from bpda_core.classes import name_of, read_names
from bpda_core.detection import check_name
from bpda_core.errors import InputError
from bpda_core.text import read_text
from bpda_perception.boxes import Box

YOLO = ("class", "x", "y", "width", "height", "score")
NAMES = ("classes.txt", "obj.names", "data.yaml")  # in the folder of labels, or beside it
BEYOND = 1.5  # shares of the image


def read_yolo(folder: Path, size: tuple[int, int], names: Sequence[str]) -> Iterator[tuple[str, Box]]:
    """Each box with its image's stem. A row is a class, a centre and a size in shares of the image, and a score."""
    lists = [path for above in (folder, folder.parent) for name in NAMES if (path := above / name).is_file()]
    names = names or (read_names(str(lists[0])) if lists else ())
    for path in sorted(path for path in folder.glob("*.txt") if path.name not in NAMES):
        sheet = Sheet(path)
        for number, cells in enumerate(map(split, read_lines(path)), 1):
            if not cells:
                continue
            row = Row(sheet, number, dict(zip(YOLO, cells, strict=False)))
            if not len(YOLO) - 1 <= len(cells) <= len(YOLO) + 1:  # the last may be a track's id
                raise row.fault(f"{len(cells)} values, expected {' '.join(YOLO[:-1])}, and perhaps a score")
            x, y, width, height = shares = [row.number(name, "a share of the image") for name in YOLO[1:-1]]
            if not -BEYOND < min(shares) <= max(shares) < BEYOND or min(width, height) < 0:
                raise row.fault("expected a centre and a size in shares of the image, from 0 to 1")
            if not 0 <= (score := row.number("score", "0 to 1") if "score" in row.cells else 1.0) <= 1:
                raise row.fault(f"score is {score:g}, expected 0 to 1")
            left, top = (x - width / 2) * size[0], (y - height / 2) * size[1]
            try:
                label = name_of(row.name("class"), names)
            except InputError as error:
                raise row.fault(error) from None
            yield path.stem, Box((left, top, left + width * size[0], top + height * size[1]), {label: score})


def read_coco(path: Path, names: Sequence[str]) -> Iterator[tuple[str, Box]]:
    """The same from a file of annotations, or from a list of results, whose `image_id` is a name or a number."""
    text, place = read_text(path, MAX_BYTES), ""
    try:
        given: Any = json.loads(text)
        parts = given if isinstance(given, dict) else {"annotations": given}
        files = {image["id"]: image["file_name"] for image in parts.get("images", ())}
        classes = {entry["id"]: str(entry["name"]) for entry in parts.get("categories", ())}
        for number, entry in enumerate(parts["annotations"], 1):
            place, (left, top, width, height) = f" annotation {number}", map(float, entry["bbox"])
            label = classes.get(entry["category_id"]) or name_of(str(entry["category_id"]), names)
            score = float(entry.get("score", 1))
            check_name(label)
            if not (0 <= score <= 1 and min(width, height) >= 0 and math.isfinite(left + top + width + height)):
                raise ValueError("expected a bbox of x, y, width and height in pixels, and a score from 0 to 1")
            image = str(files.get(entry["image_id"], entry["image_id"]))
            yield image, Box((left, top, left + width, top + height), {label: score})
    except KeyError as error:
        raise InputError(f"{path}{place}: no {error}; expected COCO's JSON") from None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}{place}: {str(error)[:200]}") from None
