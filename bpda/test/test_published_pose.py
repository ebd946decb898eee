"""The live pose is never worse than odometry, stays in its plane, and says how far off it may be."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import scenes
from bpda import Settings, Slam
from bpda_core.geometry import inverse, pose_from, rotation_matrix, rotation_vector, transform
from bpda_core.odometry import chain
from bpda_mapping.association.steering import Steering


def live(scene, slam):
    return np.array([slam.update(*frame[:3]) for frame in scene.recording().frames])


def test_exact_odometry_is_kept_though_half_of_the_objects_are_nudged_on_each_lap():
    room, rng = scenes.room(500, seed=1), np.random.default_rng(0)
    nudges = rng.normal(0, 0.15, (4, len(room.points), 3)) * [1, 1, 0] * (room.labels == "chair")[:, None]
    nudged = []
    for frame, point, *rest in room.sightings:
        nearest = np.linalg.norm(room.points - transform(room.path[frame], point), axis=1).argmin()
        nudged.append((frame, point + nudges[frame // 150, nearest] @ room.path[frame, :3, :3], *rest))
    slam = Slam()
    assert_allclose(live(room._replace(odometry=room.path, sightings=nudged), slam), room.path, atol=1e-9)
    assert_allclose(slam.smooth().poses[:, :3, 3], room.path[:, :3, 3], atol=0.01)


def test_a_drift_that_is_small_on_each_lap_is_corrected_once_it_has_added_up():
    room = scenes.room(1200, seed=1)
    creep = pose_from(np.outer(np.arange(1200), [0.0008, 0, 0]), np.tile(np.eye(3), (1200, 1, 1)))
    poses = live(room._replace(odometry=creep @ room.path), Slam())
    assert np.linalg.norm(poses[-1, :3, 3] - room.path[-1, :3, 3]) < 0.4


def test_a_robot_that_moves_in_a_plane_stays_in_it_when_its_drift_is_corrected():
    room = scenes.room(400, seed=1)
    bend = pose_from([0, 0, 0], rotation_matrix([0, 0.001, 0]))
    scene = room._replace(odometry=room.path[0] @ chain(inverse(room.path[:-1]) @ room.path[1:] @ bend))
    slam = Slam()
    for poses in (live(scene, slam), slam.smooth().poses):
        assert scene.score(poses, [])[0] < 0.7 * scene.score(scene.odometry, [])[0]
        assert np.abs(poses[:, 2, 3]).max() < 1e-3
        assert np.abs(rotation_vector(poses @ inverse(poses[0]))[:, :2]).max() < 1e-3


def test_the_error_of_the_last_half_minute_is_within_its_bound_and_the_bound_is_not_idle():
    scene, slam, poses, chi2 = scenes.office(1), Slam(), [], []
    for index, frame in enumerate(scene.recording().frames):
        poses.append(slam.update(*frame[:3]))
        if index >= 300 and index % 10 == 0:
            true = poses[index - 300] @ inverse(scene.path[index - 300]) @ scene.path[index]
            error = true[:3, 3] - poses[-1][:3, 3]
            chi2.append(error @ np.linalg.solve(slam.covariance[:3, :3], error))
    assert np.mean(np.array(chi2) < 7.8) > 0.85
    assert np.median(chi2) > 0.1


def test_a_robot_that_is_not_localised_has_an_infinite_covariance(tmp_path):
    scenes.room(60).play(Settings()).save(tmp_path / "map.db")
    slam = Slam(map=tmp_path / "map.db")
    slam.update(0, np.eye(4))
    assert not slam.localised
    assert np.isinf(slam.covariance.diagonal()).all()


class Search:
    """As much of an estimator as steering asks for."""

    def __init__(self, labels, rival=-np.inf):
        self.count, self.chosen, self._rival = len(labels), {"label": np.array(labels)}, rival

    def poses(self):
        return [(0.0, np.eye(4)), (self._rival, pose_from([5, 0, 0], np.eye(3)))]


@pytest.mark.parametrize(
    ("later", "followed"),
    [
        (Search([1, 2] * 2), False),
        (Search([1] * 8), False),
        (Search([1, 2] * 4, -1), False),
        (Search([1, 2] * 4), True),
    ],
)
def test_a_large_correction_waits_for_several_objects_and_a_clear_lead(later, followed):
    steering, jumped = Steering(), pose_from([3, 0, 0], np.eye(3))
    for estimate in (np.eye(4), jumped):
        steering.follow(estimate, np.eye(4), Search([]))
    assert_allclose(steering.published(jumped), np.eye(4))
    steering.follow(jumped, np.eye(4), later)
    assert_allclose(steering.published(jumped), jumped if followed else np.eye(4))
