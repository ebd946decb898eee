"""The result folder. It is written aside and then swapped in, so a failure leaves an earlier result whole."""

import csv
import json
import re
import signal
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from bpda.run import Result
from bpda.writers.mcap import write_mcap
from bpda.writers.report import report
from bpda.writers.scene import LAYOUT
from bpda_core.config import to_yaml
from bpda_core.errors import InputError
from bpda_core.geometry import to_tum
from bpda_core.mapfile import UPPER, StoredMap, save_map

FILES = (
    *("trajectory.tum", "objects.csv", "associations.csv", "config.yaml"),
    *("map.db", "report.html", "run.mcap", "foxglove.json", "summary.json"),
)
OBJECT_COLUMNS = "id class x y z confidence count size_x size_y size_z cov_xx cov_xy cov_xz cov_yy cov_yz cov_zz"
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?$)[=+\-@\t\r]")


def check_folder(out: Path) -> None:
    """Refuse, before the work is done, a folder that cannot be written or whose files are not ours to replace."""
    for name in FILES:
        if (out / name).is_dir() or ((out / name).exists() and not (out / "summary.json").exists()):
            raise InputError(f"{out}: holds {name}, which is not from an earlier run; choose another --out")
    nearest = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror})") from None


def write_folder(out: Path, result: Result) -> None:
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=out) as name:
        aside = Path(name)
        _write(aside, result)
        with _uninterrupted():
            for file in FILES:
                (aside / file).replace(out / file)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back the signals that stop a program."""
    caught: list[int] = []
    stops = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    handlers = {stop: signal.signal(stop, lambda number, _: caught.append(number)) for stop in stops}
    try:
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
        for number in caught:
            signal.raise_signal(number)


def _write(folder: Path, result: Result) -> None:
    slam, frames, rows = result.slam, result.recording.frames, result.recording.row_frames
    with (folder / "trajectory.tum").open("w") as file:
        for row, pose in zip(rows.tolist(), to_tum(result.poses[rows]).tolist(), strict=True):
            file.write(" ".join([repr(frames[row].time), *_fixed(pose[:3], 6), *_fixed(pose[3:], 9)]) + "\n")
    objects = (
        [
            *(found.id, "'" + found.label if _FORMULA.match(found.label) else found.label),  # text, to a spreadsheet
            *_fixed([*found.position, found.confidence, found.count], 4),
            *(["", "", ""] if found.size is None else _fixed(found.size, 4)),
            *_fixed(found.covariance[UPPER], 9),
        ]
        for found in slam.objects
    )
    _write_csv(folder / "objects.csv", OBJECT_COLUMNS.split(), objects)
    _write_csv(folder / "associations.csv", ["detection", "object"], enumerate(result.associations))
    (folder / "summary.json").write_text(json.dumps(result.summary, indent=2, ensure_ascii=False) + "\n", "utf-8")
    (folder / "config.yaml").write_text(to_yaml(slam.settings), "utf-8")
    (folder / "report.html").write_text(report(result), "utf-8")
    ledger = slam._mapper.ledger
    merges = [(merge, merge.id in ledger.retracted) for merge in ledger.merges]
    stored = StoredMap(slam.settings, slam.objects, frames, result.poses, slam.associations, merges=merges)
    save_map(folder / "map.db", stored)
    write_mcap(folder / "run.mcap", result)
    (folder / "foxglove.json").write_bytes(LAYOUT.read_bytes())


def _fixed(values: Iterable[float], digits: int) -> list[str]:
    return [f"{round(value, digits) + 0.0:.{digits}f}" for value in values]  # adding zero turns −0 into 0


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])
