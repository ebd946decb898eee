"""Calibrations, and images that do not fit them."""

import cv2
import numpy as np
import pytest

from bpda_core.errors import InputError
from bpda_perception.alignment import find_registration
from bpda_perception.camera import read_camera
from bpda_perception.depth import check_units, same_view
from bpda_perception.images import as_picture
from bpda_perception.live import LiveDepth, LiveStereo
from bpda_perception.rectification import pair_fault
from bpda_perception.stereo import Rig
from picture_scenes import BASELINE, SMALL, STUDY, lens, millimetres, render, walk

RIG = Rig(lens(SMALL), lens(SMALL, BASELINE))
LEFT, RIGHT = (render(STUDY, (x, 0, 0), SMALL)[0] for x in (0, BASELINE))
K = "500, 0, 320, 0, 510, 240, 0, 0, 1"
SIZE = "image_width: 640\nimage_height: 480\n"


@pytest.mark.parametrize(
    "text",
    [
        SIZE + f"camera_matrix:\n  rows: 3\n  cols: 3\n  data: [{K}]\n",
        f"%YAML:1.0\n---\n{SIZE}camera_matrix: !!opencv-matrix\n  dt: d\n  data: [5e2, 0., 320., 0, 510, 240, 0, 0, 1]",
        "width: 640\nheight: 480\nd: []\nk:\n" + "".join(f"- {n}\n" for n in K.split(", ")) + "---\nwidth: 1\n",
        "width: 640\r\nheight: 480\r\nK: [[500, 0, 320], [0, 510, 240], [0, 0, 1]]\r\n",
        SIZE + "projection_matrix:\n\tdata: [500, 0, 320, 0, 0, 510, 240, 0, 0, 0, 1, 0]",
    ],
    ids=["calibrator", "opencv", "echoed", "rows", "projection"],
)
def test_a_calibration_as_tools_write_it(text, tmp_path):
    (tmp_path / "c.yaml").write_bytes(text.encode("utf-8-sig"))
    found = read_camera(tmp_path / "c.yaml")
    assert (found.size, found.matrix.tolist()) == ((640, 480), [[500, 0, 320], [0, 510, 240], [0, 0, 1]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no image_width"),
        ("[", "not YAML"),
        (SIZE, "not calibrated"),
        (SIZE + "k: [0, 0, 0, 0, 0, 0, 0, 0, 0]", "not calibrated"),
        (SIZE + "k: [1, 2]", "camera_matrix has 2 numbers, expected 9"),
        (SIZE + "k: [500, 0, 0, 0, 500, 0, 320, 240, 1]", "expected rows fx 0 cx"),
        (SIZE + "k: [0.8, 0, 0.5, 0, 1, 0.5, 0, 0, 1]", "in pixels"),
        (SIZE + "k: [.nan, 0, 0, 0, 0, 0, 0, 0, 0]", "not a number"),
        (SIZE + f"k: [{K}]\nd: [0.1, 0, 0, 0]\ndistortion_model: omni", "distortion is omni"),
        (SIZE + "k: [500, 0, 1e300, 0, 500, 240, 0, 0, 1]", "expected rows fx 0 cx"),
        (SIZE + f"k: [{K}]\nd: [1e300, 0, 0, 0, 0]", "expected a lens's coefficients"),
    ],
)
def test_a_bad_calibration_is_named(text, cause, tmp_path):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(InputError, match=f"c.yaml.*{cause}"):
        read_camera(tmp_path / "c.yaml")


@pytest.mark.parametrize(
    ("right", "cause"),
    [
        (lens(SMALL), "no baseline"),
        (lens(SMALL, -0.1), "swapped"),
        (lens(SMALL, 95), "in metres"),
        (lens(baseline=0.1), "expected one size"),
        (RIG.right._replace(projection=RIG.right.projection + np.eye(3, 4, 1) * [0, 0, 4, 0]), "not rectified"),
    ],
)
def test_two_calibrations_that_are_no_stereo_pair(right, cause):
    with pytest.raises(InputError, match=cause):
        Rig(lens(SMALL), right)


@pytest.mark.parametrize(
    ("left", "right", "cause"),
    [
        (RIGHT, LEFT, "swapped"),
        (LEFT, LEFT, "the same"),
        (LEFT, np.roll(RIGHT, 4, 0), "rows differ by 4 pixels"),
        (LEFT, RIGHT[::-1].copy(), "corners are in both"),
        (LEFT, RIGHT[:100], "the right image is 320x100, but test is the calibration of 320x240"),
    ],
)
def test_images_that_are_no_stereo_pair(left, right, cause):
    with pytest.raises(InputError, match=cause):
        LiveStereo()(left, right, RIG)


def test_a_true_pair_passes_at_another_exposure_and_a_dark_one_is_not_judged():
    assert pair_fault(RIG, LEFT, RIGHT // 2) == ""
    assert pair_fault(RIG, LEFT // 100, RIGHT // 100) is None


def frames(zoom=1.0, shift=(0, 0)):
    """The depth camera sees the picture's point p at (p - middle - shift) / zoom + middle."""
    for _, at in walk(16)[::4]:
        picture, depth = render(STUDY, at, SMALL)
        warp = np.c_[zoom * np.eye(2), np.array([159.5, 119.5]) * (1 - zoom) + shift]
        yield picture, cv2.warpAffine(millimetres(depth), warp, SMALL, flags=cv2.WARP_INVERSE_MAP | cv2.INTER_NEAREST)


@pytest.mark.parametrize(("zoom", "shift"), [(0.9, (-4, 2)), (1.5, (8, 0))])
def test_depth_that_is_not_aligned_is_registered_by_its_edges(zoom, shift):
    (scale, offset), warning = find_registration(list(frames(zoom, shift)), 1000)
    for point in np.array([[100, 100], [230, 170]]):
        assert scale * point + offset == pytest.approx((point - (160, 120) - shift) / zoom + (160, 120), abs=2)
    assert "not aligned" in warning


def test_depth_that_is_aligned_or_shows_nothing_is_left_alone():
    aligned = list(frames())
    assert find_registration(aligned, 1000) is None
    assert find_registration([(np.zeros_like(picture), depth) for picture, depth in aligned], 1000) is None
    assert find_registration([(picture, depth * 0) for picture, depth in aligned], 1000) is None


def test_a_live_stream_is_registered_after_a_few_frames_or_by_the_depth_cameras_calibration():
    said, box = [], np.array([[202.0, 120, 226, 160]])  # within the chair
    live, moved = LiveDepth(1000, said.append), list(frames(0.7))
    for time, (picture, depth) in enumerate([*moved, *moved, moved[0]]):
        found = live(time, picture, depth, lens(SMALL), None)
    narrow = lens(SMALL)._replace(matrix=lens(SMALL).matrix / [0.7, 0.7, 1])
    for depths in (found, LiveDepth(1000, said.append)(0, None, depth, lens(SMALL), narrow)):
        assert depths.sample(box)[0, 4:-4, 4:-4] == pytest.approx(2.35, abs=0.01)
    assert "zoom of 0.7" in said[-1] or "zoom of 0.69" in said[-1]


def test_depth_of_another_shape_or_unit_is_named():
    depth = render(STUDY, size=SMALL)[1]
    with pytest.raises(InputError, match="320x180 and the colour image 320x240, so they are not aligned"):
        same_view(lens(SMALL), depth[:180])
    with pytest.raises(InputError, match="floats must be metres"):
        check_units([depth * 1000], 1000, "d")
    with pytest.raises(InputError, match="really 1 units"):
        check_units([millimetres(depth)], 1, "d")


@pytest.mark.parametrize("bits", [10, 12, 16])
def test_a_deep_picture_is_brought_to_8_bits(bits):
    assert np.array_equal(as_picture(LEFT.astype(np.uint16) << (bits - 8), "p"), LEFT)
