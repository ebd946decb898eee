import numpy as np
import pytest
from numpy.testing import assert_allclose

import mishaps
import scenes
from bpda import Settings, Slam
from bpda_core.geometry import interpolate


@pytest.fixture(scope="module")
def office():
    return scenes.office(laps=1.5, size=7, count=36)


@pytest.fixture(scope="module")
def frames(office):
    return office.recording().frames


def play(frames, settings=None):
    slam = Slam(settings)
    for frame in frames:
        slam.update(*frame[:3])
    return slam


def spike(frames, at):
    return [*frames[:at], mishaps.jump(frames, at)[at], *frames[at + 1 :]]


def smeared(frames, at):
    """A reset, and a frame whose pose a reader has interpolated across it."""
    frames = mishaps.reset(frames, at + 1)
    pose = interpolate(frames[at - 1].odom_from_sensor, frames[at + 1].odom_from_sensor, np.array(0.5))
    return [*frames[:at], frames[at]._replace(odom_from_sensor=pose), *frames[at + 1 :]]


@pytest.mark.parametrize(
    ("mishap", "warning"),
    [
        (mishaps.reset, "odometry was reset"),
        (mishaps.jump, "odometry jumped by 3.0"),
        (spike, "odometry jumped"),
        (smeared, "odometry jumped"),
        (mishaps.freeze, "odometry stands still but the view moves"),
        (mishaps.catch_up, "odometry stands still but the view moves"),
        (lambda frames, at: mishaps.outage(frames, at, 130), "odometry was reset"),
        (lambda frames, at: mishaps.carry(frames, at, 130), "not where odometry had it"),
    ],
)
def test_a_break_of_odometry_is_named_and_leaves_one_map(office, frames, mishap, warning):
    broken = mishap(frames, 275)
    slam, path = play(broken), np.delete(office.path, slice(275, 275 + len(frames) - len(broken)), 0)
    ate, f1 = office._replace(path=path).score(slam.smooth().poses, slam.objects)
    assert warning in slam.warnings[0]
    assert slam.localised
    assert ate < 0.15
    assert f1 > 0.94
    assert len(slam.associations) == sum(len(frame.detections) for frame in broken)


@pytest.mark.parametrize("at", [100, 190])
def test_a_robot_that_is_carried_on_new_ground_is_cut_where_its_view_jumped(office, frames, at):
    slam, path = play(mishaps.carry(frames, at, 70)), np.delete(office.path, slice(at, at + 70), 0)
    ate, f1 = office._replace(path=path).score(slam.smooth().poses, slam.objects)
    assert ate < 0.15
    assert f1 > 0.94


def test_a_robot_that_stops_dead_and_goes_on_is_no_break(office):
    path = np.concatenate([office.path[:100], office.path[[99] * 40], office.path[100:200]])
    scene = mishaps.second_run(office, 1, path)
    assert scene.play(Settings()).warnings == []


def test_missing_rows_of_odometry_that_kept_counting_are_no_break(frames):
    assert play(frames[:100] + frames[140:200]).warnings == []


def test_a_reset_on_a_route_without_revisits_keeps_odometrys_path():
    scene = scenes.road(200)
    slam = play(mishaps.reset(scene.recording().frames, 100), Settings(preset="outdoor"))
    assert_allclose(slam.smooth().poses[-1], slam.pose, atol=0.01)
    assert np.linalg.norm(slam.pose[:3, 3] - scene.odometry[-1, :3, 3]) < 0.5  # 50 m after the reset


def test_a_segment_that_is_never_joined_is_kept_and_warned_of():
    scene = scenes.road(400)
    slam = play(mishaps.outage(scene.recording().frames, 120, 160), Settings(preset="outdoor"))
    assert not slam.localised
    assert "120 frames were never joined" in slam.warnings[-1]
    assert np.isfinite(slam.smooth().poses).all()
    assert len(slam.objects) > 0.5 * len(scene.points)


def test_a_correction_from_before_a_join_is_ignored(office, frames):
    broken = mishaps.outage(frames, 275, 130)
    slam = play(broken[:276])
    late = slam._pipeline.backend.solve()
    for frame in broken[276:]:
        slam.update(*frame[:3])
    pose = slam.pose
    slam._pipeline.mapper.correct(late)
    assert_allclose(slam.pose, pose)


def test_standing_still_keeps_few_detections_and_associates_them_all():
    scene = scenes.room(1000, seed=1, still=True)
    slam = scene.play(Settings())
    assert sum(len(keyframe.rows) for keyframe in slam._pipeline.backend.journal.keyframes[300:]) < 0.03 * len(
        scene.sightings
    )
    assert np.mean([index is not None for index in slam.associations]) > 0.95
    assert len(slam.associations) == len(scene.sightings)
    assert scene.score(slam.smooth().poses, slam.objects)[0] < 0.01
