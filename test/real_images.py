"""The real images in ../shared/raw: image folders made of them, and stereo pairs with their true depth."""

import json
from itertools import product
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from bpda_core.settings import Perception
from bpda_perception.boxes import Box
from bpda_perception.camera import camera
from bpda_perception.grid import INNER, RIM
from bpda_perception.images import read_image
from bpda_perception.locator import Locator
from bpda_perception.stereo import Rig
from picture_scenes import write_camera

RAW = Path(__file__).resolve().parents[2] / "shared" / "raw"
NEAR = 30  # metres; the KITTI pair's disparities are 0.35 pixels below its lidar's, which from here on is 3% by itself


def write_odometry(folder, times, poses):
    rows = np.column_stack([times, poses[:, :3, 3], Rotation.from_matrix(poses[:, :3, :3]).as_quat()])
    np.savetxt(folder / "odometry.tum", rows, "%.6f")


def write_list(path, times, files):
    path.write_text("".join(f"{time:.6f} {file}\n" for time, file in zip(times, files, strict=True)))


def street(folder, step=1):
    """The start of KITTI's sequence 06: two cars are parked on the right."""
    source = RAW / "stereo" / "kitti_06_start"
    folder.mkdir(parents=True, exist_ok=True)
    times = np.arange(32) / 10
    write_odometry(folder, times, np.loadtxt(source / "poses.txt")[:32].reshape(-1, 3, 4))
    for side, name, projection in zip(
        ("left", "right"), ("camera", "camera_right"), np.loadtxt(source / "calib.txt"), strict=True
    ):
        write_list(folder / f"{side}.txt", times[::step], sorted((source / f"image_{side[0]}").iterdir())[::step])
        write_camera(folder / f"{name}.yaml", (1226, 370), projection)
    return folder


def kitchen(folder, step=1):
    """7-Scenes' red kitchen. Its only calibration is the depth camera's, which the colour images do not share."""
    source = RAW / "rgbd_redkitchen"
    folder.mkdir(parents=True, exist_ok=True)
    times = np.arange(100) / 3
    write_odometry(folder, times, np.array([np.loadtxt(file) for file in sorted(source.glob("*.pose.txt"))]))
    write_list(folder / "rgb.txt", times[::step], sorted(source.glob("*.color.jpg"))[::step])
    write_list(folder / "depth.txt", times[::step], sorted(source.glob("*.depth.png"))[::step])
    write_camera(folder / "camera.yaml", (640, 480), np.c_[np.loadtxt(source / "camera-intrinsics.txt"), np.zeros(3)])
    return folder


def lidar_pair():
    """The rig and images of a KITTI street, and its lidar points as rows of x and y in the left image, and depth."""
    source = RAW / "stereo" / "kitti_pair"
    lines = [line.partition(":") for line in (source / "calib.txt").read_text().splitlines()]
    given = {name: np.array(numbers.split(), float).reshape(3, -1) for name, _, numbers in lines if numbers}
    points = np.fromfile(source / "lidar.bin", np.float32).reshape(-1, 4)
    points[:, 3] = 1
    points[:, :3] = points @ (given["R0_rect"] @ given["Tr_velo_to_cam"]).T
    seen = points @ given["P2"].T
    seen = seen[seen[:, 2] > 1]
    rig = Rig(*(camera(name, (1242, 375), [], [], given[name].ravel()) for name in ("P2", "P3")))
    images = [read_image(source / f"{side}.png") for side in ("left", "right")]
    return rig, images, np.c_[seen[:, :2] / seen[:, 2:] + 0.5, seen[:, 2]]


def middlebury_pair():
    """The same for Middlebury's motorcycle, from its true disparity."""
    source, focal, baseline, offset = RAW / "stereo" / "middlebury_motorcycle", 994.978, 0.193001, 31.086
    matrices = (
        [focal, 0, 311.193 + k * offset, -k * focal * baseline, 0, focal, 254.877, 0, 0, 0, 1, 0] for k in (0, 1)
    )
    disparity = np.load(source / "motorcycle_disp.npz")["arr_0"]
    y, x = np.nonzero(np.isfinite(disparity))
    images = [read_image(source / f"motorcycle_{side}.png") for side in ("left", "right")]
    truth = np.c_[x + 0.5, y + 0.5, focal * baseline / (disparity[y, x] + offset)]
    return Rig(*(camera("", (741, 500), [], [], matrix) for matrix in matrices)), images, truth


def stereo_errors(rig, depths, truth, boxes):
    """As shares of the true depth: the error at each true point on an object, and rows of each object's own
    error, by its median, and its depth."""
    points, objects = [], []
    for found in Locator(Perception()).locate(boxes, rig.left, depths):
        if found.detection:
            low, high = np.reshape(found.box.corners, (2, 2)).clip(0, rig.left.size)
            inside = truth[((truth[:, :2] > low) & (truth[:, :2] < high)).all(1)]
            columns, rows = ((inside[:, :2] - low) / (high - low) * INNER).astype(int).T + RIM
            ours, true = np.array([found.cells[rows, columns], inside[:, 2]])[
                :, np.isfinite(found.cells[rows, columns])
            ]
            if len(true):
                points.append(np.abs(ours / true - 1))
                objects.append([abs(np.median(ours) / np.median(true) - 1), np.median(true)])
    return np.concatenate(points), np.array(objects)


def tiles(size, side=100):
    """Boxes that cover an image."""
    corners = product(*(range(0, length - side + 1, side) for length in size))
    return [Box((x, y, x + side, y + side), {"tile": 1.0}) for x, y in corners]


def desk(folder, step=1):
    """TUM's fr2/desk as a single camera: YOLOv5's boxes and ORB-SLAM's path. Classes are COCO's numbers."""
    source = RAW / "tum_fr2_desk"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "odometry.tum").write_bytes((source / "fr2_desk_ORB.txt").read_bytes())
    (folder / "camera.yaml").write_text(
        "image_width: 640\nimage_height: 480\ncamera_matrix: [520.909, 0, 325.141, 0, 521.007, 249.702, 0, 0, 1]\n"
        "distortion_coefficients: [0.231222, -0.784899, -0.003257, -0.000105, 0.917205]\n"
    )
    rows = [
        ",".join(map(str, [frame["file_name"][:-4], *box["bbox"], box["category_id"], box["detection_score"]]))
        for frame in json.loads(next(source.glob("*.json")).read_text())[::step]
        for box in frame["detections"]
    ]
    (folder / "boxes.csv").write_text("\n".join(["time,x_min,y_min,x_max,y_max,class,score", *rows]))
    return folder
