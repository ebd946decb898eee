"""The pixels of image messages, as drivers send them."""

from types import SimpleNamespace

import numpy as np
import pytest

from bpda_core.errors import InputError
from bpda_perception.messages import is_depth, to_depth, to_picture

BLUE, GREEN, RED = 30, 120, 210
VALUES = {"r": RED, "g": GREEN, "b": BLUE, "a": 255}


def message(pixels, encoding, padding=0):
    rows = np.pad(pixels.reshape(len(pixels), -1).view(np.uint8), ((0, 0), (0, padding)))
    shape = {"height": len(pixels), "width": pixels.shape[1], "step": rows.shape[1]}
    return SimpleNamespace(encoding=encoding, data=rows.ravel(), is_bigendian=pixels.dtype.byteorder == ">", **shape)


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("name", ["rgb", "bgr", "rgba", "bgra", "bayer_rggb", "bayer_bggr", "bayer_gbrg", "bayer_grbg"])
def test_each_order_of_colours_gives_bgr(name, bits):
    cell = np.array([VALUES[letter] for letter in name.rpartition("_")[2]], f"u{bits // 8}") << (bits - 8)
    pixels = np.tile(cell.reshape(2, 2), (4, 4)) if "bayer" in name else np.tile(cell, (8, 8, 1))
    assert to_picture(message(pixels, f"{name}{bits}", padding=3), "")[4, 4].tolist() == [BLUE, GREEN, RED]


@pytest.mark.parametrize(("encoding", "pair"), [("yuv422", [90, 81, 240, 81]), ("yuv422_yuy2", [81, 90, 81, 240])])
def test_both_orders_of_yuv_give_red(encoding, pair):
    pixels = np.tile(np.array(pair, np.uint8).reshape(2, 2), (2, 2, 1))
    assert to_picture(message(pixels, encoding), "")[0, 0].tolist() == pytest.approx([0, 0, 255], abs=2)


@pytest.mark.parametrize(
    ("kind", "encoding"), [(">u2", "16UC1"), ("<u2", "mono16"), (">f4", "32FC1"), ("<f8", "64FC1")]
)
def test_depth_in_either_byte_order_and_with_padded_rows(kind, encoding):
    sent = message(np.arange(1000, 1012).astype(kind).reshape(3, 4), encoding, padding=5)
    assert to_depth(sent, "").ravel().tolist() == list(range(1000, 1012))
    assert is_depth(sent, "/depth") and is_depth(sent, "/infrared") == (encoding != "mono16")
    sent.step = 7
    with pytest.raises(InputError, match="a step of 7 is too short"):
        to_depth(sent, "")
