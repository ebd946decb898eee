"""Many objects in view: a few steer the pose, and all are mapped."""

import numpy as np
import pytest

import scenes
from bpda import Detection, Settings, Slam
from bpda_core.geometry import align, transform
from bpda_mapping.belief.gaussian import objects_of

LAP = [(0, 0), (16, 0), (16, 16), (0, 16)]


def store(seed, corners):
    """Goods on both sides of a square of aisles, about 25 in view."""
    rng = np.random.default_rng(0)
    points = scenes.beside(rng, scenes.route([*LAP, LAP[0], (3, 0)], 0.1), 450, 0.7, 2.0, 0.45)
    labels = rng.choice(list("abcdefgh"), len(points))
    return scenes.observe(np.random.default_rng(seed), "indoor", scenes.route(corners, 0.1), points, labels, wrong=0.02)


@pytest.fixture(scope="module")
def mapped():
    scene = store(1, [*LAP, *LAP[:2]])
    return scene, scene.play(Settings())


def test_a_loop_through_a_crowd_closes_and_carries_the_objects_that_do_not_steer(mapped):
    scene, slam = mapped
    entries = slam._pipeline.mapper.layer.estimator.entries()
    assert entries["rides"].mean() > 0.5
    ate, f1 = scene.score(slam.smooth().poses, slam.objects)
    assert ate < scene.score(scene.odometry, [])[0] / 2
    assert f1 > 0.97


@pytest.mark.slow
def test_a_robot_stays_localised_in_a_crowded_stored_map_and_maps_nothing_twice(mapped, tmp_path):
    scene, first = mapped
    first.save(tmp_path / "store.db")
    again = store(2, LAP[1:])
    slam = again.play(None, slam=Slam(map=tmp_path / "store.db"))
    truth_from_map = align(first.smooth().poses[:, :3, 3], scene.path[:, :3, 3])
    assert slam.localised
    assert np.linalg.norm(transform(truth_from_map, slam.pose[:3, 3]) - again.path[-1, :3, 3]) < 0.4
    assert len(slam.objects) <= 1.02 * len(first.objects)
    assert np.count_nonzero(objects_of(slam._pipeline.mapper.layer.estimator.best)["rides"]) > 0


def test_a_post_that_comes_into_view_is_not_taken_for_its_neighbour_moving():
    posts = np.array([[2 + 0.3 * k, side, 0] for k in range(40) for side in (-1, 1)])
    slam = Slam()
    for frame in range(100):
        seen = posts - [0.07 * frame, 0, 0]
        slam.update(frame / 10, [0.07 * frame, 0, 0, 0, 0, 0, 1], [Detection(p, "post") for p in seen if 1 < p[0] < 5])
    assert len(slam.objects) == np.count_nonzero(posts[:, 0] < 5 + 0.07 * 97)
