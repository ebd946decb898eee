"""What `bpda run` does for images."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, cast, get_args

import typer
from pydantic import ValidationError

from bpda_core.errors import InputError
from bpda_core.settings import Perception, Settings
from bpda_perception.letterbox import Fit

Model = Annotated[
    str | None, typer.Option(metavar="FILE|NAME", help="For images: the detector. Default: that of `bpda model`.")
]
Backend = Annotated[
    str | None, typer.Option(metavar="tensorrt|onnxruntime", help="For images. Default: TensorRT if installed.")
]
Precision = Annotated[
    str | None, typer.Option(metavar="fp16|fp32", help="For TensorRT. Default: fp32 for transformers, else fp16.")
]
Layout = Annotated[
    str | None, typer.Option(metavar="NAME", help="For images: how the model is read. Default: as it shows.")
]
Classes = Annotated[str | None, typer.Option(metavar="FILE", help="Names for classes that are numbers, or `coco`.")]
DepthScale = Annotated[
    float | None, typer.Option(metavar="UNITS", help="For images: units of depth to the metre. Default: 1000.")
]
Boxes = Annotated[
    Path | None,
    typer.Option(metavar="FILE|DIR", help="For images: their boxes, as a table, YOLO's files or COCO's JSON."),
]
Overlays = Annotated[bool, typer.Option("--overlays", help="For images: write them with their boxes to DIR/overlays.")]
BoxFit = Annotated[
    str | None,
    typer.Option(metavar="FIT[:WxH]", help="For given boxes in a network's pixels: centre, corner or stretch."),
]


def network_of(box_fit: str) -> tuple[tuple[int, int], Fit]:
    found = re.fullmatch(r"(\w+)(?::([1-9]\d{0,4})x([1-9]\d{0,4}))?", box_fit)
    if not found or found[1] not in get_args(Fit):
        raise InputError(f"--box-fit is {box_fit!r}, expected centre, corner or stretch, as in corner:640x640")
    return (int(found[2] or 640), int(found[3] or 640)), cast(Fit, found[1])


def with_flags(settings: Settings, flags: dict[str, Any]) -> Perception:
    try:
        return settings.replace(perception=flags).perception
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][-1]).replace("_", "-")
        raise InputError(f"--{name} is {fault['input']!r}: {fault['msg'].lower()}") from None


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
