"""A small furnished room with z up, and a camera that walks round it: image folders and oriented 3D boxes."""

from functools import cache
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from bpda import Detection
from bpda_core.geometry import align, inverse, pose_from, to_tum, transform
from picture_scenes import millimetres, projection, write_camera
from scenes import BODY_FROM_OPTICAL

SIZE = (240, 180)


class Piece(NamedTuple):
    label: str
    place: tuple  # x and y of its middle
    size: tuple
    heading: float

    @property
    def pose(self):
        return pose_from([*self.place, self.size[2] / 2], Rotation.from_euler("z", self.heading).as_matrix())


ROOM = [
    Piece("table", (0.0, 0.0), (2.6, 0.8, 0.7), 0.3),  # from nearby, the camera sees only a part
    Piece("chair", (0.1, 1.3), (0.5, 0.5, 0.9), 0.3),
    Piece("chair", (0.578, 1.448), (0.5, 0.5, 0.9), 0.3),  # it touches the other
    Piece("cabinet", (-0.2, -1.4), (0.9, 0.45, 1.2), -0.6),
]


def circuit(count=60, laps=1.0, radius=3.2):
    """Optical poses that look inwards, and a little down and from side to side."""
    angles = np.linspace(0, 2 * np.pi * laps, count, endpoint=False)
    places = np.column_stack([radius * np.cos(angles), radius * np.sin(angles), np.full(count, 1.5)])
    turns = np.column_stack([angles + np.pi + 0.5 * np.sin(5 * angles), np.full(count, 0.3)])
    return pose_from(places, Rotation.from_euler("ZY", turns).as_matrix()) @ BODY_FROM_OPTICAL


def render(camera, pieces=ROOM):
    """The depth of each pixel, and which piece it shows; −1 for the floor."""
    columns, rows = np.meshgrid(*map(np.arange, SIZE))
    rays = np.dstack([columns, rows, np.ones_like(rows)]) @ np.linalg.inv(projection(SIZE)[:, :3]).T
    falls = -(rays @ camera[2, :3])
    depth, owners = camera[2, 3] / falls.clip(1e-6), np.full(falls.shape, -1)
    for index, piece in enumerate(pieces):
        local = inverse(piece.pose) @ camera
        ends = [(side * np.array(piece.size) - local[:3, 3]) / (rays @ local[:3, :3].T + 1e-12) for side in (-0.5, 0.5)]
        enter, leave = np.minimum(*ends).max(2), np.maximum(*ends).min(2)
        front = (enter > 0) & (enter < leave) & (enter < depth)
        depth[front], owners[front] = enter[front], index
    return depth, owners


def boxes_in(owners, pieces=ROOM):
    for index, piece in enumerate(pieces):
        rows, columns = np.nonzero(owners == index)
        if len(rows) > 200:
            yield (columns.min(), rows.min(), columns.max() + 1, rows.max() + 1), piece.label


def write_room(folder, cameras, depth=True, pieces=ROOM):
    """An image folder, with its boxes."""
    folder.mkdir()
    write_camera(folder / "camera.yaml", SIZE, projection(SIZE))
    times, lines = 100 + np.arange(len(cameras)) / 5, ["time,x_min,y_min,x_max,y_max,class,score"]
    np.savetxt(folder / "odometry.tum", np.column_stack([times, to_tum(cameras)]), "%.6f")
    for index, (time, camera) in enumerate(zip(times, cameras, strict=True)):
        depths, owners = render(camera, pieces)
        cv2.imwrite(str(folder / f"rgb{index}.png"), (90 + 35 * owners).astype(np.uint8))
        cv2.imwrite(str(folder / f"depth{index}.png"), millimetres(depths))
        lines += [",".join(map(str, [time, *box, f'"{label}"', 0.9])) for box, label in boxes_in(owners, pieces)]
    (folder / "boxes.csv").write_text("\n".join(lines))
    for kind in ("rgb", "depth")[: 1 + depth]:
        (folder / f"{kind}.txt").write_text("".join(f"{time} {kind}{k}.png\n" for k, time in enumerate(times)))
    return folder


@cache
def hall(count=24):
    """Pieces of many sizes and headings, in a ring 10 m across."""
    rng, angles = np.random.default_rng(0), np.linspace(0, 2 * np.pi, count, endpoint=False)
    radii = 5 + rng.choice([-1, 1], count) * rng.uniform(0.9, 1.4, count)
    places = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
    sizes = rng.uniform((0.7, 0.3, 0.5), (1.1, 0.5, 1.8), (count, 3))
    labels = rng.choice(["shelf", "desk", "sofa"], count).tolist()
    return list(map(Piece, labels, map(tuple, places), map(tuple, sizes), rng.uniform(0, np.pi, count)))


def tour(laps=1.3, start=0.0):
    """Optical poses that go round the hall, and look ahead."""
    angles = np.arange(start, start + 2 * np.pi * laps, 0.03)
    turns = Rotation.from_euler("z", angles[:, None] + np.pi / 2).as_matrix()
    return (
        pose_from(np.column_stack([5 * np.cos(angles), 5 * np.sin(angles), 0 * angles + 1]), turns) @ BODY_FROM_OPTICAL
    )


def oriented(camera, rng, pieces):
    """What a 3D detector reports. Its headings flip by half and quarter turns, and the sizes then change places."""
    for piece in pieces:
        seen, quarters = inverse(camera) @ piece.pose, rng.choice(4, p=[0.55, 0.15, 0.2, 0.1])
        if 0.6 * np.linalg.norm(seen[:3, 3]) < seen[2, 3] < 5:
            turn = Rotation.from_euler("z", quarters * np.pi / 2 + rng.normal(0, 0.05)).as_matrix()
            size = np.array(piece.size)[[1, 0, 2] if quarters % 2 else [0, 1, 2]] * rng.normal(1, 0.03, 3)
            yield Detection(seen[:3, 3] + rng.normal(0, 0.02, 3), piece.label, 0.9, size, None, seen[:3, :3] @ turn)


def overlap(found, piece, true_from_map):
    """Intersection over union of an object's box and a piece."""
    inside = (np.random.default_rng(0).random((4000, 3)) - 0.5) * found.size
    pose = pose_from(found.position, Rotation.from_quat(found.orientation).as_matrix())
    local = transform(inverse(piece.pose) @ true_from_map @ pose, inside)
    shared = (np.abs(local) < np.array(piece.size) / 2).all(1).mean() * np.prod(found.size)
    return shared / (np.prod(found.size) + np.prod(piece.size) - shared)


def overlaps(objects, pieces, poses=None, true_poses=None):
    """For each piece, with its best object. There must be one object for each."""
    objects, fit = list(objects), np.eye(4) if poses is None else align(poses[:, :3, 3], true_poses[:, :3, 3])
    assert sorted(found.label for found in objects) == sorted(piece.label for piece in pieces)
    return np.array([max(overlap(o, piece, fit) for o in objects if o.label == piece.label) for piece in pieces])
