"""What `bpda merge` takes: a map, or a plain list of objects as another program saved it."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import yaml

from bpda.readers.row import NUMBER, Row, Sheet
from bpda.readers.table import NoHeader, bare_table, read_lines, rows_in_order, rows_under_header
from bpda_core.beliefs import FEW, every_label, spread
from bpda_core.detection import MAX_CLASSES, MAX_COORDINATE
from bpda_core.errors import InputError
from bpda_core.mapfile import StoredMap, load_map
from bpda_core.objects import ObjectMap
from bpda_core.settings import Settings
from bpda_core.text import read_text

MAX_OBJECTS = 200_000
MAX_YAML = 20_000_000  # bytes
MAX_ID = 10**15  # a map file holds ids up to this exactly
UNNAMED = "object"
_BARE = {2: ("x", "y"), 4: ("class", "x", "y", "z")}


def read_map(path: Path) -> StoredMap:
    if path.is_dir() or path.suffix == ".db" or _is_database(path):
        return load_map(path)
    rows = _yaml(path) if path.suffix.lower() in (".yaml", ".yml") else _table(path)
    return StoredMap(Settings(), _objects(path, rows))


def _is_database(path: Path) -> bool:
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(6) == b"SQLite"
    except OSError:
        pass  # the reader of text says why
    return False


def _table(path: Path) -> Iterator[Row]:
    lines = read_lines(path)
    try:
        columns, rows = rows_under_header(path, lines, ("x", "y"), ("z", "class", "id", "time"))
    except NoHeader:
        return _bare(path, lines)
    if "time" in columns and "id" not in columns:
        raise InputError(f"{path}: has times, as detections do; expected objects. Make a map of it with `bpda run`")
    return rows


def _bare(path: Path, lines: list[str]) -> Iterator[Row]:
    _, rows = bare_table(lines, 2)
    if (first := next(rows, None)) is None or len(first[1]) not in _BARE:
        found = f" line {first[0]}: {len(first[1])} values and no header" if first else ": no objects"
        raise InputError(f"{path}{found}; expected a header such as id,class,x,y,z, or rows of class x y z")
    for row in rows_in_order(Sheet(path), chain([first], rows), _BARE[len(first[1])]):
        if NUMBER.fullmatch(row.cells.get("class", "")) and row.number("class", "a class") % 1:
            raise row.fault(f"the class is {row.cells['class']}; expected rows of class x y z, or a header")
        yield row


def _yaml(path: Path) -> Iterator[Row]:
    """Ids with their coordinates, as maps of cones are kept. Read as events, so that no nesting costs time."""
    sheet, cells, depth, first = Sheet(path), list[str](), 0, 1
    try:
        for event in yaml.parse(read_text(path, MAX_YAML), getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
            line = event.start_mark.line + 1 if event.start_mark else first
            if (type(event), depth, len(cells)) in ((yaml.MappingStartEvent, 0, 0), (yaml.SequenceStartEvent, 1, 1)):
                depth += 1
            elif isinstance(event, yaml.ScalarEvent) and depth == 1 + bool(cells) and len(cells) < 4:
                first, cells = first if cells else line, [*cells, event.value]
            elif isinstance(event, yaml.SequenceEndEvent) and len(cells) > 2:
                yield Row(sheet, first, dict(zip(("id", *"xyz"), cells, strict=False)))
                cells, depth = [], 1
            elif isinstance(event, yaml.NodeEvent | yaml.SequenceEndEvent):
                raise InputError(f"{path} line {line}: expected `id: [x, y]` or `id: [x, y, z]`")
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(f"{path} line {mark.line + 1 if mark else 1}: not YAML") from None


def _objects(path: Path, rows: Iterable[Row]) -> ObjectMap:
    """They keep their ids if those are whole numbers, and else are numbered from 0."""
    classes: dict[str, int] = {}
    lines: dict[int, int] = {}  # by id
    places, labels = [], []
    for row in rows:
        places.append([row.metres(axis) if axis in row.cells else 0.0 for axis in "xyz"])
        labels.append(classes.setdefault(("class" in row.cells and row.name("class")) or UNNAMED, len(classes)))
        if max(map(abs, places[-1])) > MAX_COORDINATE:
            raise row.fault(f"the object is over {MAX_COORDINATE:.0e} m from the origin, expected metres")
        if len(places) > MAX_OBJECTS or len(classes) > MAX_CLASSES:
            raise row.fault(f"expected at most {MAX_OBJECTS} objects, of {MAX_CLASSES} classes")
        given = row.cells.get("id", "")
        if given.isdecimal() and len(given) < 20 and int(given) < MAX_ID:
            if int(given) in lines:
                raise row.fault(f"id {given} is also on line {lines[int(given)]}")
            lines[int(given)] = row.line
    if not (count := len(places)):
        raise InputError(f"{path}: no objects")
    ids = np.array([*lines]) if len(lines) == count else np.arange(count)
    order, ones = np.argsort(ids), np.ones(count)
    believed, beliefs = np.array(labels)[order, None], ones[:, None]
    if len(classes) <= FEW:
        beliefs = spread(believed, beliefs, len(classes))
        believed = every_label(beliefs)
    positions, covariances, sizes = np.array(places)[order], np.zeros((count, 3, 3)), np.zeros((count, 3))
    return ObjectMap(ids[order], tuple(classes), beliefs, positions, covariances, ones, ones, sizes, believed=believed)
