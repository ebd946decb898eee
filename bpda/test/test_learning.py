import numpy as np
import pytest

import scenes
from bpda import Settings
from bpda.bench.simulation import simulate
from bpda.retiming import retimed
from bpda.run import run
from bpda_core.geometry import inverse, rotation_matrix, rotation_vector, transform
from bpda_core.odometry import chain


def learn(scene, preset="indoor"):
    return run(scene.recording(), Settings(preset=preset)).settings


def with_turns_scaled(scene, factor):
    steps = inverse(scene.odometry[:-1]) @ scene.odometry[1:]
    steps[:, :3, :3] = rotation_matrix(factor * rotation_vector(steps))
    return scene._replace(odometry=scene.odometry[0] @ chain(steps))


def test_noise_and_a_bias_that_revisits_confirm_are_learnt():
    scene = with_turns_scaled(scenes.room(450), 1.2)
    result = run(scene.recording(), Settings())
    settings = result.settings
    assert settings.calibration.turn_scale == pytest.approx(1 / 1.2 - 1, abs=0.02)
    assert settings.calibration.range_offset == pytest.approx(0.07, abs=0.05)
    span = np.median([np.linalg.norm(position) for _, position, *_ in scene.sightings])
    assert np.hypot(settings.noise.lateral, span * settings.noise.lateral_growth) == pytest.approx(0.06, rel=0.2)
    assert abs(settings.sensor.up[1]) > 0.99
    ate, f1 = scene.score(result.poses, result.pipeline.objects)
    assert ate < 0.06
    assert f1 > 0.95


def test_a_bias_seen_in_one_pass_is_not_believed():
    """Bearings that are 10% too wide look like turns that are too short."""
    scene = scenes.office(laps=0.7)
    scene = scene._replace(sightings=[(f, z * [1.1, 1, 1], *rest) for f, z, *rest in scene.sightings])
    result = run(scene.recording(), Settings())
    assert result.settings.calibration.turn_scale == 0
    assert result.summary["largest_correction_m"] < 0.01


def test_bearings_that_are_too_narrow_are_not_blamed_on_odometry_that_closes_its_loops():
    scene = scenes.room(450)
    scene = scene._replace(sightings=[(f, z * [0.75, 1, 1], *rest) for f, z, *rest in scene.sightings])
    found = learn(scene).calibration
    assert found.turn_scale == pytest.approx(0, abs=0.05)
    assert found.width == pytest.approx(1 / 3, abs=0.1)


@pytest.mark.parametrize("late", [0, pytest.param(2, marks=pytest.mark.slow), -2, 8])
def test_stamps_that_are_off_are_found_and_made_good(late):
    scene = scenes.room(450)
    stamped = scene._replace(sightings=[(f + late, *rest) for f, *rest in scene.sightings if 1 < f < 442])
    found = learn(stamped).calibration
    assert (found.latency - found.stamp_offset, found.width) == pytest.approx((late / 10, 0), abs=0.021)
    index, position, *_ = scene.sightings[200]
    mended = retimed(stamped.recording().frames, -late / 10)[index + late]
    places = transform(mended.odom_from_sensor, np.array([detection.position for detection in mended.detections]))
    assert np.linalg.norm(places - transform(scene.odometry[index], position), axis=1).min() < 1e-6


def test_a_thing_that_keeps_moving_is_not_mapped_and_bends_no_path():
    scene = scenes.room(450)
    walker = np.column_stack([2 + 2.5 * np.cos(scene.times / 3), 2 + 2.5 * np.sin(scene.times / 3), 0 * scene.times])
    seen = [(f, z, "walker", 0.9) for f, z in enumerate(transform(inverse(scene.path), walker)) if z[2] > 0.5]
    scene = scene._replace(sightings=scene.sightings + seen)
    slam = scene.play(Settings())
    ate, f1 = scene.score(slam.smooth().poses, slam.objects)
    assert (slam.objects.query("walker"), ate < 0.06, f1 > 0.95) == ([], True, True)


@pytest.mark.slow
def test_still_things_are_not_taken_to_move_because_odometry_is_worse_than_its_preset():
    assert learn(simulate("outdoor-loop", 7), "outdoor").noise.moving_classes == []


@pytest.mark.slow
def test_a_steady_pace_gives_no_offset_of_the_stamps():
    found = learn(simulate("outdoor-loop", 5), "outdoor").calibration
    assert (found.latency, found.stamp_offset) == (0, 0)
