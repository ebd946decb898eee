"""Depth mends odometry that is far poorer than itself, and leaves any other alone."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bpda import Settings
from bpda.pipeline import Pipeline
from bpda_core.detection import Frame
from bpda_core.geometry import inverse, pose_from, rotation_matrix
from bpda_core.odometry import chain
from bpda_mapping.live.session import Session
from bpda_mapping.registration.alignment import relief_of
from bpda_mapping.registration.mending import DepthMender
from bpda_perception.depth import DepthImage, same_view
from bpda_perception.surface import sight_of
from furniture import ROOM, SIZE, Piece, circuit, render
from picture_scenes import lens

CAMERAS = circuit(60, laps=0.4)
WALLS = [Piece("", (4 * np.cos(yaw), 4 * np.sin(yaw)), (0.1, 8.0, 3.0), yaw) for yaw in np.arange(4) * np.pi / 2]


@cache
def sights():
    depths = [render(camera, ROOM + WALLS)[0].clip(0, 50).astype(np.float32) for camera in CAMERAS]
    return [sight_of(lens(SIZE), DepthImage(depth, 1.0, same_view(lens(SIZE), depth))) for depth in depths]


def errors(metres, radians, seed=0):
    """One for each camera, in its frame. They keep it level."""
    rng = np.random.default_rng(seed)
    shifts = rng.normal(0, metres, (len(CAMERAS), 3)) * [1, 1, 0]
    turns = rotation_matrix(rng.normal(0, radians, (len(CAMERAS), 3)) * [0, 0, 1])
    axes = pose_from(np.zeros((len(CAMERAS), 3)), CAMERAS[:, :3, :3])
    return inverse(axes) @ pose_from(shifts, turns) @ axes


def slipping():
    return CAMERAS[0] @ chain(inverse(CAMERAS[:-1]) @ CAMERAS[1:] @ errors(0.06, 0.03)[1:])


def frames_of(odometry, seen=None):
    return [
        Frame(0.5 * k, pose, sight=sight)
        for k, (pose, sight) in enumerate(zip(odometry, seen or sights(), strict=True))
    ]


def mended(frames, settings=None):
    mender = DepthMender(settings or Settings())
    return np.array([mender.mended(frame).odom_from_sensor for frame in frames])


def drift(poses):
    """Over the last five sixths of the way: it takes some steps to see that odometry is poor."""
    return np.linalg.norm((CAMERAS[10] @ inverse(poses[10]) @ poses - CAMERAS)[10:, :3, 3], axis=1).max()


def test_wheels_that_slip_are_mended_and_stay_on_the_floor():
    poses = mended(frames_of(slipping()))
    assert drift(poses) < 0.3 * drift(slipping())
    assert_allclose(poses[:, 2], CAMERAS[:, 2], atol=1e-6)


@pytest.mark.parametrize("metres", [0.0, 0.01])
def test_poses_that_do_not_drift_are_left_alone(metres):
    odometry = CAMERAS @ errors(metres, metres / 2)
    assert_array_equal(mended(frames_of(odometry)), odometry)


def test_poses_that_are_trusted_are_left_alone():
    assert_array_equal(mended(frames_of(slipping()), Settings(trust_poses=True)), slipping())


def test_an_image_that_is_stuck_does_not_hold_the_robot_back():
    stuck = [sights()[15 if 15 < k < 40 else k] for k in range(len(CAMERAS))]
    assert_array_equal(mended(frames_of(CAMERAS, stuck)), CAMERAS)


def test_depths_whose_scale_flickers_do_not_move_the_robot():
    scales = np.random.default_rng(0).normal(1, 0.03, len(CAMERAS))
    flickering = [sight._replace(depths=sight.depths * scale) for sight, scale in zip(sights(), scales, strict=True)]
    assert_array_equal(mended(frames_of(CAMERAS, flickering)), CAMERAS)


def test_a_result_shows_the_odometry_that_was_given_beside_the_mended_path():
    pipeline = Pipeline(Settings())
    for frame in frames_of(slipping()):
        pipeline.map(frame)
    poses = pipeline.smooth().poses
    assert drift(poses) < 0.3 * drift(slipping())
    assert_allclose(pipeline.odometry_beside(poses), slipping(), atol=1e-6)


def test_map_from_odom_holds_the_mend_also_in_a_replay():
    session, frames, published = Session(Settings()), frames_of(slipping()), []
    for frame in frames:
        session.update(frame)
        published.append(session.map_from_odom @ frame.odom_from_sensor)
    assert_allclose(published, mended(frames), atol=1e-6)
    assert session.replays(frames[40], 0.0)
    assert_allclose(session.map_from_odom @ frames[40].odom_from_sensor, published[40], atol=1e-6)


def test_a_fisheye_sees_a_flat_wall_flat():
    camera = lens(SIZE)._replace(distortion=np.zeros(4), fisheye=True)
    rays = camera.rays(np.dstack(np.meshgrid(*map(np.arange, SIZE))) + 0.5)
    depth = (2 / (1 - 0.5 * rays[..., 0])).astype(np.float32)  # of the plane z = 2 + x / 2
    points = relief_of(sight_of(camera, DepthImage(depth, 1.0, same_view(camera, depth)))).points
    assert_allclose(points[..., 2], 2 + points[..., 0] / 2, atol=0.02)
