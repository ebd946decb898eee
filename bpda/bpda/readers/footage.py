"""The images of an image folder, each with its depth if there is any."""

from abc import ABC, abstractmethod
from collections import Counter
from pathlib import Path

import numpy as np

from bpda.readers.choices import Choices
from bpda.readers.image_list import ImageList, read_list
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_perception.alignment import FRAMES, find_registration
from bpda_perception.camera import Camera, read_camera
from bpda_perception.depth import DepthImage, calibrated_view, check_units, same_view
from bpda_perception.grid import Depths
from bpda_perception.images import as_depth, as_picture, read_image
from bpda_perception.rectification import pair_fault
from bpda_perception.stereo import Rig, StereoPair


class Footage(ABC):
    camera: Camera
    pictures: ImageList
    paired: list[int]  # the pictures that can be used
    warnings: list[str]

    @abstractmethod
    def load(self, index: int) -> tuple[Array | None, Depths | None]: ...

    def _picture(self, index: int) -> Array:
        file = self.pictures.files[index]
        picture = as_picture(read_image(file), str(file))
        self.camera.check(picture, str(file))
        return picture


class Single(Footage):
    """A camera without depth. If only its boxes are there, `pictures` has their times and no files."""

    def __init__(self, folder: Path, pictures: ImageList) -> None:
        self.camera, self.pictures = read_camera(folder / "camera.yaml"), pictures
        self.paired, self.warnings = list(range(len(pictures.times))), []

    def load(self, index: int) -> tuple[Array | None, None]:
        return self._picture(index) if self.pictures.files else None, None


class Paired(Footage):
    """A list of pictures, and a list of their partners: depth images, or the right camera's."""

    def __init__(self, pictures: Path, partners: Path, slack: float, choices: Choices) -> None:
        self.pictures, self._partners = read_list(pictures, choices), read_list(partners, choices)
        self._partner = self._partners.nearest(self.pictures.times, slack)
        self.paired = np.flatnonzero(self._partner >= 0).tolist()
        if not self.paired:
            raise InputError(
                f"{partners}: no time of {self._partners.span} is within {slack} s of {self.pictures.span}"
            )
        alone = len(self._partner) - len(self.paired)
        self.warnings = [f"{alone} images of {pictures.name} have none in {partners.name} within {slack} s"][
            : alone > 0
        ]

    def _read(self, index: int) -> tuple[Array, Array, str]:
        """A picture, its partner, and the partner's name."""
        partner = self._partners.files[self._partner[index]]
        return self._picture(index), read_image(partner), str(partner)

    def _spread(self, count: int) -> list[int]:
        return sorted({self.paired[i] for i in np.linspace(0, len(self.paired) - 1, count).astype(int)})


class Rgbd(Paired):
    SLACK = 0.02  # seconds, as in TUM's own tools

    def __init__(self, folder: Path, units: float, choices: Choices) -> None:
        self.camera, self._units = read_camera(folder / "camera.yaml"), units
        super().__init__(folder / "rgb.txt", folder / "depth.txt", self.SLACK, choices)
        calibration = folder / "camera_depth.yaml"
        self._depth_camera = read_camera(calibration) if calibration.exists() else None
        self._shape: tuple[int, ...] = ()
        frames = [self._read_depth(index) for index in self._spread(FRAMES)]
        check_units([depth for _, depth in frames], units, str(self._partners.source))
        if self._depth_camera:
            self._registration = calibrated_view(self.camera, self._depth_camera)
        else:
            self._registration = same_view(self.camera, frames[0][1])
            if found := find_registration(frames, units):
                self._registration = found[0]
                self.warnings.append(found[1])

    def load(self, index: int) -> tuple[Array, Depths]:
        picture, depth = self._read_depth(index)
        return picture, DepthImage(depth, self._units, self._registration)

    def _read_depth(self, index: int) -> tuple[Array, Array]:
        picture, depth, name = self._read(index)
        self._shape = self._shape or as_depth(depth, name).shape
        if as_depth(depth, name).shape != self._shape:
            raise InputError("{} is {}x{}, but the first is {}x{}".format(name, *depth.shape[::-1], *self._shape[::-1]))
        if self._depth_camera:
            self._depth_camera.check(depth, name)
        return picture, depth


class Stereo(Paired):
    SLACK = 0.005  # seconds; the two must be taken together
    CHECKED = 5  # pairs

    def __init__(self, folder: Path, choices: Choices) -> None:
        self._rig = Rig(read_camera(folder / "camera.yaml"), read_camera(folder / "camera_right.yaml"))
        self.camera = self._rig.left
        super().__init__(folder / "left.txt", folder / "right.txt", self.SLACK, choices)
        faults = {index: pair_fault(self._rig, *self._read_pair(index)) for index in self._spread(self.CHECKED)}
        verdicts = Counter(bool(fault) for fault in faults.values() if fault is not None)
        if verdicts[True] > verdicts[False]:
            index = next(index for index, fault in faults.items() if fault)
            pair = self.pictures.files[index], self._partners.files[self._partner[index]]
            raise InputError(f"{pair[0]} and {pair[1]}: {faults[index]}")

    def load(self, index: int) -> tuple[Array, Depths]:
        left, right = self._read_pair(index)
        return left, StereoPair(self._rig, left, right)

    def _read_pair(self, index: int) -> tuple[Array, Array]:
        left, right, name = self._read(index)
        self._rig.right.check(right, name)
        return left, as_picture(right, name)
