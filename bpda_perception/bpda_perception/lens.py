"""A correction to a camera's calibration."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bpda_perception.camera import Camera


class Lens(NamedTuple):
    resize: tuple[float, float] = (1.0, 1.0)  # of the image that the matrix is for, in x and y
    zoom: float = 1.0  # times the focal length
    rectified: bool = False  # whether the images are
    fisheye: bool = False  # whether the coefficients are those of an equidistant lens

    def of(self, camera: Camera) -> Camera:
        camera = camera.rectified() if self.rectified else camera
        if self.fisheye:
            camera = camera._replace(distortion=camera.distortion[:4], fisheye=True)
        matrix, resize = camera.matrix.copy(), np.array(self.resize)
        matrix[[0, 1], [0, 1]] *= self.zoom * resize
        matrix[:2, 2] = (matrix[:2, 2] + 0.5) * resize - 0.5
        return camera._replace(matrix=matrix)
