"""Textured boxes and walls, rendered exactly: colour, depth, a stereo pair and the true 2D boxes."""

from itertools import product
from typing import NamedTuple

import cv2
import numpy as np
import yaml

from bpda_perception.boxes import Box
from bpda_perception.camera import camera

SIZE, FOCAL, BASELINE = (640, 480), 385.0, 0.095  # a RealSense D455
TEXTURE = cv2.GaussianBlur(np.random.default_rng(0).uniform(0, 1, (512, 512)).astype(np.float32), (0, 0), 1.5)
TEXTURE = (0.7 + 0.12 * (TEXTURE - 0.5) / TEXTURE.std()).clip(0.3, 1)


class Thing(NamedTuple):
    label: str  # empty for what no detector boxes
    centre: tuple
    size: tuple
    colour: tuple = (200, 200, 200)  # BGR


def wall(z):
    return Thing("", (0, 0, z + 0.05), (20 * z, 20 * z, 0.1), (120, 120, 120))


def floor(y):
    return Thing("", (0, y + 0.05, 0), (100, 0.1, 100), (160, 160, 160))


def projection(size=SIZE, baseline=0.0):
    focal = FOCAL * size[0] / SIZE[0]
    return np.array([[focal, 0, size[0] / 2 - 0.5, -focal * baseline], [0, focal, size[1] / 2 - 0.5, 0], [0, 0, 1, 0]])


def lens(size=SIZE, baseline=0.0):
    return camera("test", size, [], [], projection(size, baseline).ravel())


def render(things, at=(0, 0, 0), size=SIZE):
    """The picture and the depth in metres, from a camera at `at` that looks along z."""
    focal = projection(size)[0, 0]
    x, y = ((np.arange(side, dtype=np.float32) + 0.5 - side / 2) / focal for side in size)
    depth, colours = np.full(size[::-1], np.inf, np.float32), np.zeros((*size[::-1], 3), np.float32)
    for thing in things:
        low, high = (np.subtract(thing.centre, at) + sign * np.array(thing.size) / 2 for sign in (-1, 1))
        across, down = (np.sort([low[a] / ray, high[a] / ray], axis=0).astype("f4") for a, ray in enumerate((x, y)))
        enter = np.maximum(np.maximum(across[0], low[2]), down[0][:, None])
        hit = (enter > 0) & (enter < np.minimum(np.minimum(across[1], high[2]), down[1][:, None])) & (enter < depth)
        depth[hit], colours[hit] = enter[hit], thing.colour
    z = np.minimum(depth, 100)
    places = [(ray * z + at[a] + 0.6 * (z + at[2])) * 70 % 511 for a, ray in enumerate((x, y[:, None]))]
    shade = cv2.remap(TEXTURE, *(place.astype(np.float32) for place in places), cv2.INTER_LINEAR)
    return (colours * shade[..., None]).astype(np.uint8), depth


def true_boxes(things, at=(0, 0, 0), size=SIZE):
    boxes = []
    for thing in things:
        points = np.subtract(thing.centre, at) + np.array(list(product((-0.5, 0.5), repeat=3))) * thing.size
        if thing.label and points[:, 2].min() > 0:
            pixels = points[:, :2] / points[:, 2:] * projection(size)[0, 0] + np.divide(size, 2)
            corners = np.r_[pixels.min(0), pixels.max(0)].clip(0, size * 2)
            if (corners[2:] - corners[:2]).min() > 5:
                boxes.append(Box(tuple(corners.tolist()), {thing.label: 0.9}))
    return boxes


def millimetres(depth):
    return np.where(depth < 60, depth * 1000, 0).round().astype(np.uint16)


def write_camera(path, size, matrix):
    matrix = np.reshape(matrix, (3, 4))
    fields = {
        "camera_matrix": matrix[:, :3],
        "distortion_coefficients": np.zeros((1, 5)),
        "rectification_matrix": np.eye(3),
        "projection_matrix": matrix,
    }
    fields = {key: {"rows": len(m), "cols": m.shape[1], "data": m.ravel().tolist()} for key, m in fields.items()}
    fields.update(image_width=size[0], image_height=size[1], distortion_model="plumb_bob")
    path.write_text(yaml.safe_dump(fields, default_flow_style=None))


RED, GREEN, BLUE = (20, 20, 250), (20, 250, 20), (250, 20, 20)  # what the tiny models call cup, chair and person
STUDY = [
    Thing("cup", (-0.3, 0.15, 1.6), (0.15, 0.2, 0.15), RED),
    Thing("chair", (0.7, 0.3, 2.6), (0.5, 0.8, 0.5), GREEN),
    Thing("person", (-0.9, -0.1, 3.2), (0.4, 1.6, 0.3), BLUE),
    floor(0.7),
    wall(4.5),
]
SMALL = (320, 240)


def walk(count=12):
    """The time and place of each frame of a walk through the study."""
    return [(100 + index / 10, (0.03 * index, 0, 0.02 * index)) for index in range(count)]


def write_study(folder, stereo=False, boxes=False):
    """An image folder."""
    folder.mkdir()
    write_camera(folder / "camera.yaml", SMALL, projection(SMALL))
    if stereo:
        write_camera(folder / "camera_right.yaml", SMALL, projection(SMALL, 2 * BASELINE))
    rows = {"odometry.tum": [], **({"boxes.csv": ["time,x_min,y_min,x_max,y_max,class,score"]} if boxes else {})}
    for index, (time, at) in enumerate(walk()):
        picture, depth = render(STUDY, at, SMALL)
        images = {"rgb": picture, "depth": millimetres(depth)}
        if stereo:
            images = {"left": picture, "right": render(STUDY, np.add(at, (2 * BASELINE, 0, 0)), SMALL)[0]}
        for name, image in images.items():
            cv2.imwrite(str(folder / f"{name} {index}.png"), image)
            rows.setdefault(f"{name}.txt", []).append(f"{time} {name} {index}.png")
        rows["odometry.tum"].append(" ".join(map(str, [time, *at, 0, 0, 0, 1])))
        for box in true_boxes(STUDY, at, SMALL) * boxes:
            rows["boxes.csv"].append(",".join(map(str, [time, *box.corners, box.label, box.score])))
    for name, lines in rows.items():
        (folder / name).write_text("\n".join(lines) + "\n")
    return folder


def assert_is_the_study(found, within=0.12):
    """`found` are pairs of class and position. The person is left out."""
    assert sorted(label for label, _ in found) == ["chair", "cup"]
    for label, position in found:
        truth = next(thing.centre for thing in STUDY if thing.label == label)
        assert np.linalg.norm(np.subtract(position, truth)) < within
