"""What `bpda run` does for an image folder."""

import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from bpda.commands.terminal import say
from bpda.readers.recording import Recording
from bpda_core.errors import InputError
from bpda_core.settings import Perception, Settings
from bpda_perception.extra import perception_extra

Model = Annotated[
    str | None, typer.Option(metavar="FILE|NAME", help="For images: the detector. Default: that of `bpda model`.")
]
Backend = Annotated[
    str | None, typer.Option(metavar="tensorrt|onnxruntime", help="For images. Default: TensorRT if installed.")
]
Classes = Annotated[
    str | None, typer.Option(metavar="FILE", help="For images: class names, if the model or boxes.csv has none.")
]
DepthScale = Annotated[
    float | None, typer.Option(metavar="UNITS", help="For images: units of depth to the metre. Default: 1000.")
]
Overlays = Annotated[bool, typer.Option("--overlays", help="For images: write them with their boxes to DIR/overlays.")]


def holds_images(folder: Path) -> bool:
    signs = ("rgb.txt", "depth.txt", "left.txt", "right.txt", "camera.yaml", "boxes.csv")
    return any((folder / name).exists() for name in signs) and not (folder / "detections.csv").exists()


def with_flags(settings: Settings, flags: dict[str, Any]) -> Perception:
    try:
        return settings.replace(perception=flags).perception
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][-1]).replace("_", "-")
        raise InputError(f"--{name} is {fault['input']!r}: {fault['msg'].lower()}") from None


def read_images(
    folder: Path, settings: Perception, overlays: Path | None, report: Callable[[str, int, int], None]
) -> tuple[Recording, dict[str, Any]]:
    with perception_extra():
        from bpda.readers.image_folder import read_image_folder

    return read_image_folder(folder, settings, overlays, report, lambda line: say(line, sys.stderr))


@contextmanager
def overlay_folder(out: Path) -> Iterator[Path]:
    """A folder whose files replace those of an earlier run in DIR/overlays, once this run has succeeded."""
    target = out / "overlays"
    if target.exists() and not ((out / "summary.json").exists() and target.is_dir()):
        raise InputError(f"{out}: holds overlays, which is not from an earlier run; choose another --out")
    table = target / "boxes.csv"
    if table.is_file() and b"truth" in table.read_bytes()[:200].lower().replace(b"\0", b""):
        raise InputError(f"{table}: has been labelled, and would be replaced; move it, or choose another --out")
    with tempfile.TemporaryDirectory() as aside:
        yield Path(aside)
        for old in target.glob("[0-9]" * 6 + ".jpg"):
            old.unlink()
        target.mkdir(exist_ok=True)
        for file in Path(aside).iterdir():
            shutil.move(file, target / file.name)
