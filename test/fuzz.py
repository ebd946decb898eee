"""Fuzzes each parser that is our own: `python test/fuzz.py [--seconds 600] [PARSER...]`.

A case is a sound file with a few random changes. It must be read, or refused with an InputError of one line, and
within HANG seconds of processor time. A case that fails is named by its seed, and `--seed N --seconds 0` repeats it.
"""

import argparse
import multiprocessing
import random
import re
import shutil
import signal
import struct
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from contextlib import contextmanager
from functools import cache
from itertools import count
from pathlib import Path

import cv2
import numpy as np

import bags
from bpda import Detection, InputError, load_settings
from bpda.readers.annotations import read_coco
from bpda.readers.bag.reader import read_bag
from bpda.readers.boxes import read_boxes
from bpda.readers.choices import NOBODY, Choices
from bpda.readers.image_list import ImageList, read_list
from bpda.readers.landmarks import read_landmarks
from bpda.readers.mount import parse_mount
from bpda.readers.sequence import read_sequence
from bpda.readers.trajectory import read_trajectory
from bpda_core.classes import read_names
from bpda_core.detection import pack
from bpda_core.geometry import pose_from, rotation_matrix
from bpda_core.settings import Perception
from bpda_perception.boxes import Box
from bpda_perception.camera import read_camera
from bpda_ros1_bridge.labels import read_labels
from picture_scenes import projection, write_camera

HANG = 10.0
WORDS = [
    *b""", ; | " ' # % : = - + . e [ ] ( ) { } & * ! ? \\ / 0 1 -1 00 1e308 -1e308 1e-320 1e999 1e19 nan inf 1,5 1.000,5
    #N/A 87% 1700000000000000000 99999999999999999999999 time x qw class score frame [ns] [mm] _ms ``` &a *a !!set <<
    --- null ODOMETRY EDGE3 BR VERTEX2 optical 2001-02-30 !!int !!timestamp""".split(),
    *(b"", b" ", b"\t", b"\n", b"\r", b"\0", b"\x1b", b"\xff\xfe", b"\xe9", b"\xef\xbb\xbf"),
    *(word.encode() for word in "−²٣é\u2028\xa0"),
]
NUMBERS = [
    *(struct.pack("<I", value) for value in (0, 1, 2, 255, 2**16, 2**31 - 1, 2**31, 2**32 - 1)),
    *(struct.pack("<d", value) for value in (0, -1, 1e9, 1e308, -1e308, 1e-320, np.nan, np.inf)),
    bytes(8 * [255]),
]
TUM = "# time x y z qx qy qz qw\n" + "".join(f"{1 + i / 10:.1f} {i / 4} 0 0.5 0 0 0.6 0.8\n" for i in range(12))
DETECTIONS = "time,x,y,z,class,score,size_x,size_y,size_z\n1.0,1.5,2,3,café,0.5,1,1,1\n1.15,4,5,6,7,0.25,,,\n"
CONFIG = """preset: outdoor
noise: {heading: 0.02, moving_classes: [person]}
calibration:
  curvature: [0.0, 0.001, 0]
association:
  confusion:
    cup: {cup: 9, mug: 1}
"""
GRAPHS = (
    "VERTEX2 0 1 2 0.1\nODOMETRY 0 1 1 0 0.1 1 0 0 1 0 1\nLANDMARK 1 5 2 1 1 0 1\nEDGE2 2 1 1 0 0\nBR 2 5 0.3 4 1 1\n",
    "PARAMS_SE3OFFSET 0 0 0 0 0 0 0 1\nEDGE3 0 1 1 0 0 0 0 1\nEDGE_SE3:QUAT 1 2 1 0 0 0 0 0 1\n"
    "EDGE_SE3_TRACKXYZ 2 9 0 1 2 3\n",
)
NAMES = ("cup\nchair\n", "names:\n  0: cup\n  1: chair\n", '{"id2label": {"0": "cup"}}', "id,name\n0,cup\n1,chair\n")


def texts(*contents):
    return lambda _: [content.encode() for content in contents]


def drive():
    turns = [pose_from([i / 10, 0, 0], rotation_matrix(np.array([0, 0, i / 20]))) for i in range(6)]
    frames = [(100 + i / 10, pose, [Detection([1, 2, 3], "cup", 0.9)]) for i, pose in enumerate(turns)]
    return (
        bags.drive(frames),
        bags.drive(frames, on="tf"),
        [
            *bags.drive(frames)[1:],
            *[bags.tf(100 + i / 10, "base_link", "camera", pose) for i, pose in enumerate(turns)],
        ],
    )


def bag_files(kind, *compressions):
    def samples(folder):
        paths = [
            bags.write(folder / f"{number}{compression}", kind, sent, compression, chunk=2000)
            for number, sent in enumerate(drive())
            for compression in (None, *compressions[number : number + 1])
        ]
        return [(next(path.glob("*.db3*")) if path.is_dir() else path).read_bytes() for path in paths]

    return samples


def image_bags(folder):
    size, picture, depth = (16, 12), np.full((12, 16, 3), 99, np.uint8), np.full((12, 16), 2000, np.uint16)
    depth[3:9, 4:12] = 1000
    packed = struct.pack("<iff", 0, 2e6, 0) + cv2.imencode(".png", depth)[1].tobytes()
    common = [bags.odometry(time, np.eye(4), frames=("odom", "camera")) for time in (100, 101)]
    common += [
        bags.info(100, "/camera_info", size, projection(size)),
        bags.boxes(100, [Box((4, 3, 12, 9), {"cup": 1})]),
    ]
    right = [
        bags.image(100, "/right/image", picture, "bgr8"),
        bags.info(100, "/right/camera_info", size, projection(size, 0.1)),
    ]
    cameras = (
        [bags.image(100, "/image", picture, "rgb8"), bags.image(100, "/depth", depth, "16UC1")],
        [bags.compressed(100, "/depth/compressedDepth", packed, "32FC1; compressedDepth png")],
        [bags.image(100, "/image", picture[..., 0], "bayer_rggb8"), *right],
    )
    return [bags.write(folder / str(i), "mcap", common + sent, chunk=0).read_bytes() for i, sent in enumerate(cameras)]


def cameras(folder):
    write_camera(folder / "camera", (640, 480), projection((640, 480)))
    return [(folder / "camera").read_bytes()]


def sound(recording):
    assert (np.diff([frame.time for frame in recording.frames]) >= 0).all()
    assert all(
        np.isfinite(f.odom_from_sensor).all() and np.isfinite(pack(f.detections)[0]).all() for f in recording.frames
    )


def poses(path):
    found = read_trajectory(path)
    assert np.isfinite(found.times).all() and np.allclose(np.linalg.det(found.poses), 1)


def detections(path):
    sound(read_sequence(path.with_name("odometry"), Choices(detections=(str(path),))))
    sound(read_sequence(path.with_name("odometry"), Choices(detections=(f"cup={path}",))))


def bag(path):
    sound(read_bag(path, Choices(), Perception(), NOBODY))


def labels(path):
    read_labels(str(shutil.copy(path, path.with_suffix((".txt", ".yaml", ".csv")[path.stat().st_size % 3]))))


KITTI = "1 0 0 0.5 0 1 0 2e-1 0 0 1 3\n"
EUROC = "#timestamp [ns],x,y,z,qw,qx,qy,qz\n1403715524907143168,1,2,3,1,0,0,0\n1403715524912143104,1,2,3,0,1,0,0\n"
SEMICOLONS = "Run\nTime;X;Y;Z;Label;Conf\nms;mm;mm;mm;;%\n1000;1,5;2;3;cup;50\n1100;4;5;6;Cup;25\n"
EXPORTS = (
    "1 0 0 2\n0 1 0 3\n0 0 1 4\n0 0 0 1\n" * 2,
    "1 0 0 2 0 1 0 3 0 0 1 4 0 0 0 1\n" * 2,
    "10,500000000,odom,base,1,2,3,0,0,0,1\n11,0,odom,base,1,2,4,0,0,0,1\n",
    "time,x,y,yaw [deg]\n1.0,2,3,90\n1.5,2,4,80\n",
    "%time,field.header.stamp,"
    + ",".join(f"field.{'position' if k < 3 else 'orientation'}.{a}" for k, a in enumerate("xyzxyzw"))
    + "\n1,10500000000,1,2,3,0,0,0,1\n2,11000000000,1,2,4,0,0,0,1\n",
)
COCO = """{"images": [{"id": 1, "file_name": "a"}],
"annotations": [{"image_id": 1, "category_id": 1, "bbox": [1, 2, 3, 4]}]}"""
# For each parser: what makes its sound files, and what reads one.
PARSERS = {
    "poses": (texts(TUM, KITTI * 3, EUROC, TUM.replace(".", ",")), poses),
    "detections": (texts(DETECTIONS, SEMICOLONS, "frame x y z class\n3 1 2 3 cup\n", TUM), detections),
    "landmarks": (texts(*GRAPHS), lambda path: sound(read_landmarks(path))),
    "boxes": (
        texts("time,x_min,y_min,x_max,y_max,class,score\n1.0,10,20,30.5,40,1,0.5\n2,1,2,3,4,cup,1\n"),
        lambda path: read_boxes(path, ImageList(path, np.array([1.0, 2.0]), []), Choices(), ("a", "b")),
    ),
    "pose-exports": (texts(*EXPORTS), poses),
    "coco": (texts(COCO), lambda path: list(read_coco(path, ("a", "b")))),
    "image-list": (
        texts('# rgb\n1.0 odometry\n1,5;"odometry"\n2.0,odometry\n'),
        lambda path: read_list(path, Choices()),
    ),
    "camera": (cameras, read_camera),
    "class-names": (texts(*NAMES), lambda path: read_names(str(path))),
    "bridge-labels": (texts(*NAMES), labels),
    "settings": (texts(CONFIG), load_settings),
    "mount": (texts("1 2 3 0 0 0.6 0.8", "0,0,1,0,0.1,3 optical"), lambda path: parse_mount(path.read_text("latin-1"))),
    "ros1": (bag_files("ros1", "bz2", "lz4"), bag),
    "sqlite3": (bag_files("sqlite3", "file", "message"), bag),
    "mcap": (bag_files("mcap", "zstd", "lz4"), bag),
    "messages": (
        lambda folder: [bags.write(folder / "a", "mcap", sent, chunk=0).read_bytes() for sent in drive()],
        bag,
    ),
    "images": (image_bags, bag),
}


def mutated(data, rng):
    is_text = b"\0" not in data
    for _ in range(rng.choice([1, 1, 1, 2, 3, 8])):
        at, way = rng.randrange(len(data) + 1), rng.random()
        while not is_text and at + 8 < len(data) and not data[at : at + 8].strip(b"\0 ") and rng.random() < 0.95:
            at = rng.randrange(len(data))  # little is learnt from padding
        if way < 0.06:
            data = data[:at] + bytes(rng.choice([0, 0, 64]))
        elif way < 0.16:
            start = rng.randrange(len(data) + 1)
            data = data[:at] + data[start : start + rng.choice([1, 8, 60])] * rng.choice([1, 1, 2, 600]) + data[at:]
        elif way < 0.22:
            data = data[:at] + data[at + rng.choice([1, 4, 40]) :]
        elif way < 0.45:
            data = data[:at] + bytes([rng.randrange(32, 127) if is_text else rng.randrange(256)]) + data[at + 1 :]
        elif not is_text:
            word = rng.choice(NUMBERS)
            data = data[:at] + word + data[at + len(word) :]
        elif way < 0.8 and (words := list(re.finditer(rb"[\w.+-]+", data[:2000]))):
            start, end = rng.choice(words).span()
            data = data[:start] + rng.choice(WORDS) + data[end:]
        else:
            data = data[:at] + rng.choice(WORDS) * rng.choice([1, 1, 1, 3000]) + data[at:]
    return data


class Hang(BaseException):
    pass


@contextmanager
def watched():
    """A warning is a failure too, since a user would see it."""

    def hang(*_):
        raise Hang

    before = signal.signal(signal.SIGPROF, hang)
    signal.setitimer(signal.ITIMER_PROF, HANG)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


@cache
def samples(parser):
    with tempfile.TemporaryDirectory() as folder:
        return PARSERS[parser][0](Path(folder))


def attempt(parser, seed, folder):
    """Whether the case was read. It raises if it was not refused properly either."""
    rng = random.Random(seed)
    if not (folder / "odometry").exists():
        (folder / "odometry").write_text(TUM)
    (folder / "case").write_bytes(mutated(rng.choice(samples(parser)), rng))
    try:
        with watched():
            PARSERS[parser][1](folder / "case")
    except InputError as error:
        assert "\n" not in str(error) and len(str(error)) < 10_000, f"not one line: {str(error)[:200]!r}"
        return False
    return True


def fuzz(parser, first, seconds):
    tally, failures, end = Counter(), {}, time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as folder:
        for seed in count(first):
            try:
                tally[attempt(parser, seed, Path(folder))] += 1
            except (Exception, Hang) as error:
                place = [frame[:2] for frame in traceback.extract_tb(error.__traceback__)][-3:]
                failures.setdefault(repr(place), f"{parser}, seed {seed}: {traceback.format_exc(-4)[-1200:]}")
                tally[None] += 1
            if time.monotonic() > end:
                break
    figures = (
        f"{tally.total():8} cases, {tally[True]:7} read, {tally[None]} failed, in {time.process_time():.0f} s of CPU"
    )
    print(*failures.values(), f"{parser:14}{figures}", sep="\n", flush=True)
    sys.exit(bool(failures))


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("parsers", nargs="*", metavar="PARSER", help=f"default: all at once of {', '.join(PARSERS)}")
    options.add_argument("--seconds", type=float, default=600)
    options.add_argument("--seed", type=int, default=0, help="of the first case")
    given = options.parse_args()
    context = multiprocessing.get_context("fork")
    workers = [
        context.Process(target=fuzz, args=(name, given.seed, given.seconds)) for name in given.parsers or PARSERS
    ]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    sys.exit(any(worker.exitcode for worker in workers))
