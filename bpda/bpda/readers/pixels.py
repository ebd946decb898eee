"""The usual mistakes in the pixels of boxes, and in a camera's calibration."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from bpda.readers.choices import Choices
from bpda.readers.recording import Pictured
from bpda_core.agreement.diagnosis import Diagnosis, Path, diagnose
from bpda_core.agreement.tracks import Seen, follow
from bpda_core.geometry import Array
from bpda_perception.camera import Camera
from bpda_perception.centroids import cut_sides
from bpda_perception.lens import Lens
from bpda_perception.letterbox import Fit, letterbox

SQUARES = (208, 224, 256, 300, 320, 384, 416, 448, 512, 544, 608, 640, 768, 800, 960, 1024, 1280)  # networks' inputs
SIZES = ((320, 240), (424, 240), (512, 288), (640, 352), (640, 360), (640, 384), (640, 400), (640, 480), (848, 480))
SIZES += ((960, 540), (960, 544), (1280, 720), (1280, 800), (1280, 960), (1920, 1080), (1920, 1440))  # type: ignore[assignment]
FITS: tuple[Fit, ...] = ("stretch", "corner", "centre")
FOCAL_LENGTHS = np.exp(
    np.r_[-1.2:-0.14:0.02, 0.16:1.21:0.02]
)  # times the one given; the estimator finds what is nearer
OFF_CENTRE = 0.06  # share of half an image's side within which its principal point lies in the middle
BEYOND = 0.05  # share of the image by which a box may reach beyond it


class Pixels(NamedTuple):
    cause: str
    box_fit: tuple[tuple[int, int], Fit] | None = None
    lens: Lens | None = None
    unusual: float = 1.0  # less if the calibration itself points to it

    @property
    def kind(self) -> str:
        return "lens" if self.lens else "boxes"

    @property
    def flag(self) -> str:
        return ", as --box-fit {}:{}x{} would".format(self.box_fit[1], *self.box_fit[0]) if self.box_fit else ""


def diagnose_boxes(pictured: Pictured, path: Path, choices: Choices) -> Diagnosis | None:
    """By the directions of their middles alone."""
    camera, boxes = pictured.camera, sorted(pictured.boxes, key=lambda item: item[0])
    corners = np.nan_to_num(np.array([box.corners for _, box in boxes]).reshape(-1, 4))
    beyond = (corners[:, 2:] > (1 + BEYOND) * np.array(camera.size)).any()  # then that is not the border
    whole = np.flatnonzero(~cut_sides(corners, camera.size)[:, : 2 if beyond else 4].any(1))
    if not len(whole):
        return None
    rays, frames = _rays(camera, corners[whole]), []
    for time, group in groupby(range(len(whole)), lambda k: boxes[whole[k]][0]):
        rows = list(group)
        frames.append(Seen(time, [boxes[whole[k]][1].label for k in rows], rays[rows]))
    mends = [*_box_fits(camera, corners)] if pictured.given and not choices.box_fit else []
    mends += _lenses(camera) if not (pictured.stereo or choices.lens) else []
    return diagnose(
        follow(frames, False), path, [(mend, partial(_mended, mend, camera, corners[whole])) for mend in mends]
    )


def _rays(camera: Camera, corners: Array) -> Array:
    return np.column_stack([camera.rays((corners[:, :2] + corners[:, 2:]) / 2), np.ones(len(corners))])


def _mended(mend: Pixels, camera: Camera, corners: Array, rows: Array) -> Array:
    own = letterbox(camera.size, *mend.box_fit).undo(corners[rows]) if mend.box_fit else corners[rows]
    return _rays(mend.lens.of(camera) if mend.lens else camera, own)


def _box_fits(camera: Camera, corners: Array) -> Iterator[Pixels]:
    """Those under which every box lies in the image."""
    for size in (*((side, side) for side in SQUARES), *SIZES):
        places = {letterbox(camera.size, size, fit): fit for fit in reversed(FITS)}
        for place, fit in places.items():
            shares = place.undo(corners) / np.tile(camera.size, 2)
            if size != camera.size and shares.min() > -BEYOND and shares.max() < 1 + BEYOND:
                yield Pixels("the boxes are in the pixels of a network's input, {}x{}".format(*size), (size, fit))


def _lenses(camera: Camera) -> Iterator[Pixels]:
    middle = 2 * camera.matrix[:2, 2] + 1
    if np.abs(middle / camera.size - 1).max() > 2 * OFF_CENTRE:
        size = min(SIZES, key=lambda size: np.abs(middle / size - 1).max())
        width, height = size if np.abs(middle / size - 1).max() < OFF_CENTRE else middle.round().astype(int).tolist()
        cause = f"the matrix of {camera.source} is for an image of {width}x{height}"
        yield Pixels(cause, lens=Lens(resize=(camera.size[0] / width, camera.size[1] / height)), unusual=0.0)
    if len(camera.distortion) or not np.allclose(camera.matrix, camera.projection[:, :3]):
        cause = f"the images are rectified, so the projection of {camera.source} holds, and not its distortion"
        yield Pixels(cause, lens=Lens(rectified=True))
    if not camera.fisheye and len(camera.distortion) and not camera.distortion[4:].any():
        yield Pixels(f"the lens is a fisheye, though {camera.source} does not say equidistant", lens=Lens(fisheye=True))
    for factor in FOCAL_LENGTHS.tolist():
        focal = camera.matrix[0, 0]
        cause = f"the focal length is about {factor * focal:.0f} pixels, and {camera.source} says {focal:.0f}"
        yield Pixels(cause, lens=Lens(zoom=factor))
