"""The result folder. It is written aside and then swapped in, so a failure leaves an earlier result whole."""

import json
import signal
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from bpda.run import Result
from bpda.writers.g2o import write_g2o
from bpda.writers.mcap import write_mcap
from bpda.writers.report import report
from bpda.writers.scene import LAYOUT
from bpda.writers.tables import write_covariances, write_csv, write_objects, write_objects_json, write_trajectory
from bpda_core.config import to_yaml
from bpda_core.errors import InputError
from bpda_core.mapfile import save_map
from bpda_core.mapfile.copies import back_up

FILES = (
    *("trajectory.tum", "live.tum", "live_covariance.csv"),
    *("objects.csv", "objects.json", "associations.csv", "weights.csv", "config.yaml"),
    *("map.db", "graph.g2o", "report.html", "run.mcap", "foxglove.json", "summary.json"),
)
_TEXT = "utf-8", "backslashreplace"  # the input's name need not be Unicode


def check_folder(out: Path, files: Sequence[str] = FILES, mark: str = "associations.csv", command: str = "run") -> None:
    """Refuse, before the work is done, a folder that cannot be written or whose files are not ours to replace.

    An earlier result has a summary.json, and the file `mark`, which no other command writes.
    """
    ours = (out / "summary.json").exists() and (out / mark).exists()
    for name in files:
        if (out / name).is_dir() or ((out / name).exists() and not ours):
            raise InputError(f"{out}: holds {name}, which is not from an earlier {command}; choose another --out")
    nearest = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror})") from None


def write_folder(out: Path, result: Result) -> None:
    with swapped_in(out, FILES) as aside:
        _write(aside, result)


@contextmanager
def swapped_in(out: Path, files: Sequence[str]) -> Iterator[Path]:
    """A folder in which to write `files`, which then take their places in `out` together."""
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=out) as name:
        aside = Path(name)
        yield aside
        if _has_changed_map(out, files):
            back_up(out / "map.db")
        with _uninterrupted():
            for file in files:
                (aside / file).replace(out / file)


def _has_changed_map(out: Path, files: Sequence[str]) -> bool:
    """Whether a robot or a program has saved to an earlier result's map since. It is not a result's last file."""
    written = {file: (out / file).stat().st_mtime_ns for file in files if (out / file).exists()}
    return written.pop("map.db", 0) > max(written.values(), default=0)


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
    pipeline, frames, rows = result.pipeline, result.recording.frames, result.recording.row_frames
    times = [frames[row].time for row in rows.tolist()]
    write_trajectory(folder / "trajectory.tum", times, result.poses[rows])
    write_trajectory(folder / "live.tum", times, result.live[rows])
    write_covariances(folder / "live_covariance.csv", times, result.covariances[rows])
    write_objects(folder / "objects.csv", pipeline.objects)
    write_objects_json(folder / "objects.json", pipeline.objects)
    write_csv(folder / "associations.csv", ["detection", "object"], enumerate(result.associations))
    seen_at = [frame.time for frame in frames for _ in frame.detections]
    places = result.recording.detection_order.tolist()
    weights = (
        (row, None if place < 0 else seen_at[place], None if weight is None else f"{weight:.4f}")
        for row, (place, weight) in enumerate(zip(places, result.weights, strict=True))
    )
    write_csv(folder / "weights.csv", ["detection", "time", "weight"], weights)
    (folder / "summary.json").write_text(json.dumps(result.summary, indent=2, ensure_ascii=False) + "\n", *_TEXT)
    (folder / "config.yaml").write_text(to_yaml(result.settings), "utf-8")
    (folder / "report.html").write_text(report(result), *_TEXT)
    save_map(folder / "map.db", pipeline.stored_map(result.poses))
    write_g2o(folder / "graph.g2o", result)
    write_mcap(folder / "run.mcap", result)
    (folder / "foxglove.json").write_bytes(LAYOUT.read_bytes())
