"""OpenCV and ONNX come with an extra, which may be missing."""

from __future__ import annotations

from contextlib import contextmanager
from typing import Iterator

from bpda_core.errors import InputError


@contextmanager
def perception_extra() -> Iterator[None]:
    """For late imports."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(f"this needs {error.name}: in the checkout, run `pip install '.[perception]'`") from None
