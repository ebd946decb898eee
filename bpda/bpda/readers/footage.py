"""The images of an image folder, each with its depth if there is any."""

from abc import ABC, abstractmethod
from collections import Counter

import numpy as np

from bpda.readers.folders.layout import Layout
from bpda.readers.image_list import ImageList
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_perception.alignment import FRAMES, find_registration
from bpda_perception.camera import Camera
from bpda_perception.depth import DepthImage, calibrated_view, check_units, colour_camera, same_view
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

    def __init__(self, layout: Layout) -> None:
        self.camera, self.pictures = layout.camera, layout.pictures
        self.paired, self.warnings = list(range(len(self.pictures.times))), []

    def load(self, index: int) -> tuple[Array | None, None]:
        return self._picture(index) if self.pictures.files else None, None


class Paired(Footage):
    """A list of pictures, and a list of their partners: depth images, or the right camera's."""

    def __init__(self, pictures: ImageList, partners: ImageList, slack: float) -> None:
        self.pictures, self._partners = pictures, partners
        self._partner = partners.nearest(pictures.times, slack)
        self.paired = np.flatnonzero(self._partner >= 0).tolist()
        if not self.paired:
            raise InputError(f"{partners.source}: no time of {partners.span} is within {slack} s of {pictures.span}")
        alone, names = len(self._partner) - len(self.paired), (pictures.source.name, partners.source.name)
        self.warnings = [f"{alone} images of {names[0]} have none in {names[1]} within {slack} s"] * bool(alone)

    def _read(self, index: int) -> tuple[Array, Array, str]:
        """A picture, its partner, and the partner's name."""
        partner = self._partners.files[self._partner[index]]
        return self._picture(index), read_image(partner), str(partner)

    def _spread(self, count: int) -> list[int]:
        return sorted({self.paired[i] for i in np.linspace(0, len(self.paired) - 1, count).astype(int)})


class Rgbd(Paired):
    SLACK = 0.02  # seconds, as in TUM's own tools

    def __init__(self, layout: Layout, depths: ImageList, units: float) -> None:
        self.camera, self._depth_camera, self._units = layout.camera, layout.other_camera, units
        super().__init__(layout.pictures, depths, self.SLACK)
        self._shape: tuple[int, ...] = ()
        frames = [self._read_depth(index) for index in self._spread(FRAMES)]
        check_units([depth for _, depth in frames], units, str(self._partners.source))
        if self._depth_camera:
            self._registration = calibrated_view(self.camera, self._depth_camera)
        else:
            self._registration = same_view(self.camera, frames[0][1])
            if found := find_registration(frames, units):
                self._registration = found[0]
                if layout.of_depth:
                    self.camera = colour_camera(self.camera, found[0])
                else:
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

    def __init__(self, layout: Layout, rights: ImageList, right: Camera) -> None:
        self._rig = Rig(layout.camera, right)
        self.camera = self._rig.left
        super().__init__(layout.pictures, rights, self.SLACK)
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
