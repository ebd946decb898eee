"""A saved occupancy grid gets the values that Nav2's map server gives it."""

import struct
import zlib

import numpy as np
import pytest

from bpda_core.errors import InputError
from bpda_core.map_yaml import read_map_yaml

GREYS = [0, 50, 100, 101, 128, 205, 254, 255]


def cells(folder, image, **keys):
    keys = {"image": image, "resolution": 0.1, "origin": [0, 0, 0], "occupied_thresh": 0.65, "free_thresh": 0.1, **keys}
    (folder / "map.yaml").write_text("".join(f"{key}: {value}\n" for key, value in keys.items()))
    return read_map_yaml(folder / "map.yaml", 1000).cells.tolist()


def pgm(folder, *rows):
    (folder / "map.pgm").write_bytes(b"P5 %d %d 255\n" % (len(rows[0]), len(rows)) + b"".join(map(bytes, rows)))
    return "map.pgm"


def png(folder, pixels, kind=np.uint8):
    pytest.importorskip("cv2").imwrite(str(folder / "map.png"), np.array([pixels], kind))
    return "map.png"


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [100, 100, -1, -1, -1, -1, 0, 0]),
        ({"mode": "Trinary", "negate": "yes"}, [0, -1, -1, -1, -1, 100, 100, 100]),
        ({"negate": 2}, [0, -1, -1, -1, -1, 100, 100, 100]),
        ({"mode": "scale"}, [100, 100, 92, 92, 72, 17, 0, 0]),
        ({"mode": "SCALE", "negate": 1}, [0, 17, 53, 54, 73, 100, 100, 100]),
        ({"mode": "RAW"}, [0, 50, 100, -1, -1, -1, -1, -1]),
        ({"mode": "raw", "negate": "true"}, [0, 50, 100, -1, -1, -1, -1, -1]),
    ],
)
def test_each_mode_in_any_case(keys, expected, tmp_path):
    assert cells(tmp_path, pgm(tmp_path, GREYS), **keys) == [expected]
    assert cells(tmp_path, png(tmp_path, GREYS), **keys) == [expected]
    assert cells(tmp_path, png(tmp_path, np.multiply(GREYS, 257), np.uint16), **keys) == [expected]


@pytest.mark.parametrize(
    ("mode", "expected"),
    [("trinary", [100, -1, 0, -1, 0]), ("scale", [100, 100, 0, -1, -1]), ("raw", [0, 60, -1, -1, -1])],
)
def test_alpha_is_averaged_in_or_marks_the_unknown_or_is_ignored(mode, expected, tmp_path):
    greys_and_alphas = [(0, 255), (60, 255), (255, 255), (255, 0), (255, 254)]
    image = png(tmp_path, [(grey, grey, grey, alpha) for grey, alpha in greys_and_alphas])
    assert cells(tmp_path, image, mode=mode) == [expected]


@pytest.mark.parametrize(("mode", "expected"), [("trinary", [100, 0, -1]), ("scale", [100, 0, 100])])
def test_a_grey_png_with_alpha_is_opaque(mode, expected, tmp_path):
    def chunk(kind, body):
        return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))

    pytest.importorskip("cv2")
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", 3, 1, 8, 4, 0, 0, 0))
    row = chunk(b"IDAT", zlib.compress(bytes([0, 0, 0, 255, 0, 60, 255])))  # no filter, then each grey and alpha
    (tmp_path / "map.png").write_bytes(b"\x89PNG\r\n\x1a\n" + header + row + chunk(b"IEND", b""))
    assert cells(tmp_path, "map.png", mode=mode) == [expected]


def test_colours_count_alike(tmp_path):
    assert cells(tmp_path, png(tmp_path, [(255, 0, 0), (0, 255, 0), (0, 0, 255)]), mode="raw") == [[85, 85, 85]]


def test_what_humbles_saver_wrote_as_unknown_stays_so_in_trinary_mode_only(tmp_path):
    image = pgm(tmp_path, [204, 205], [0, 254])
    assert cells(tmp_path, image, free_thresh=0.25) == [[100, 0], [0, -1]]
    assert cells(tmp_path, image, free_thresh=0.25, mode="scale") == [[100, 0], [0, 0]]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"mode": "binary"}, "mode is 'binary', expected trinary, scale or raw"),
        ({"negate": "perhaps"}, "negate is 'perhaps'"),
        ({"free_thresh": "low"}, "expected numbers"),
        ({"mode": "scale", "free_thresh": 0.65}, "free_thresh < occupied_thresh"),
    ],
)
def test_a_bad_key_is_named(keys, cause, tmp_path):
    with pytest.raises(InputError, match=f"map.yaml: .*{cause}"):
        cells(tmp_path, pgm(tmp_path, GREYS), **keys)
