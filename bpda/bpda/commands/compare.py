"""`bpda compare`."""

from pathlib import Path
from typing import Annotated

import typer

from bpda.commands.images import Layout, Precision, with_flags
from bpda.commands.terminal import say
from bpda_core.settings import Settings
from bpda_perception.extra import perception_extra


def command(
    images: Annotated[list[Path], typer.Argument(metavar="IMAGE...", help="Pictures with objects in them.")],
    model: Annotated[str, typer.Option(metavar="FILE|NAME", help="Default: that of `bpda model`.")] = "",
    precision: Precision = None,
    layout: Layout = None,
) -> None:
    """Check TensorRT against ONNX Runtime on this device."""
    settings = with_flags(Settings(), {"precision": precision or "auto", "layout": layout or "auto"})
    with perception_extra():
        from bpda_perception.detector.compare import compare
    if not compare(model, images, say, settings):
        raise typer.Exit(1)
