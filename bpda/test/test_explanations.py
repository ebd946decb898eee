"""Ordinary troubles that the model explains, and the verdict on those that it cannot."""

import contextlib

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mishaps
import scenes
from bpda import Detection, InputError, Settings, Slam, load_objects
from bpda.run import run
from bpda_core.geometry import inverse, pose_from, rotation_matrix
from bpda_core.odometry import chain

INDOOR = Settings()


@pytest.fixture(scope="module")
def room():
    return scenes.room(350, seed=1)


def assert_right(scene, slam):
    ate, f1 = scene.score(slam.smooth().poses, slam.objects)
    assert ate < 0.1
    assert f1 == 1
    assert slam.verdict == ""


def test_the_last_result_of_a_frozen_camera_is_no_evidence(room):
    last = [sighting[1:] for sighting in room.sightings if sighting[0] == 180]
    frozen = [(frame, *each) for frame in range(181, 240) for each in last]
    kept = [sighting for sighting in room.sightings if not 180 < sighting[0] < 240]
    scene = room._replace(sightings=sorted(kept + frozen, key=lambda sighting: sighting[0]))
    assert_right(scene, scene.play(INDOOR))


def test_a_load_in_front_of_the_camera_is_neither_mapped_nor_taken_for_calibration(room):
    rng = np.random.default_rng(0)
    load = [(frame, rng.normal([0, 0.2, 0.6], 0.01), "box", 0.9) for frame in range(len(room.times))]
    scene = room._replace(sightings=sorted(room.sightings + load, key=lambda sighting: sighting[0]))
    assert_right(scene, scene.play(INDOOR))


def test_a_camera_that_is_tilted_against_its_tf_is_found_and_kept_in_the_config(room):
    tilt = rotation_matrix([0.17, 0, 0])
    scene = room._replace(sightings=[(frame, point @ tilt, *rest) for frame, point, *rest in room.sightings])
    result = run(scene.recording(), INDOOR)
    assert_allclose(result.settings.calibration.mount, [0.17, 0, 0], atol=0.04)
    assert scene.score(result.poses, result.pipeline.objects)[1] == 1


def test_chairs_that_are_pushed_about_leave_the_others_in_the_map(room):
    pushed = [
        (
            frame,
            np.array([-1.5 + 0.1 * max(frame % 50 - 15, 0), 0, 3]) - 0.1 * (frame % 50) * np.eye(3)[2],
            "chair",
            0.9,
        )
        for frame in range(len(room.times))
        if frame % 50 < 25
    ]
    slam = room._replace(sightings=sorted(room.sightings + pushed, key=lambda sighting: sighting[0])).play(INDOOR)
    assert len(slam.objects.query("chair")) >= np.count_nonzero(room.labels == "chair")


def test_a_thing_that_creeps_away_leaves_no_trail_of_objects():
    slam, rng = Slam(), np.random.default_rng(0)
    posts = [(3 + k % 3, k // 3 - 1.0, 0.0) for k in range(9)]
    for frame in range(300):
        shift = np.array([0.4 * np.sin(frame / 20), 0, 0])
        things = [*((post, "post") for post in posts), ((2.0, 0.012 * frame - 1.8, 0.0), "cart")]
        found = [Detection(rng.normal(place - shift, 0.01), label) for place, label in things]
        slam.update(frame / 10, pose_from(shift, np.eye(3)), found)
    assert len(slam.objects.query("post")) == 9
    assert len(slam.objects.query("cart")) <= 1
    assert_allclose(slam.pose[:3, 3], shift, atol=0.02)


def test_a_thing_that_gets_two_boxes_with_two_names_has_one_entry_that_believes_both(room):
    again = [(frame, point + 0.005, "stool", 0.7) for frame, point, label, _ in room.sightings if label == "chair"]
    scene = room._replace(sightings=sorted(room.sightings + again, key=lambda sighting: sighting[0]))
    objects = scene.play(INDOOR).objects
    assert len(objects) == len(room.play(INDOOR).objects)
    seats = [found for found in objects if found.label in ("chair", "stool")]
    assert min(min(found.belief["chair"], found.belief["stool"]) for found in seats) > 0.2


def test_a_storey_is_not_folded_onto_its_twin_below(room):
    slam, frames = Slam(), room.recording().frames
    for frame in frames[:175]:
        slam.update(*frame[:3])
    for step in range(1, 41):
        stair = pose_from([0, 0, 0.08 * step], np.eye(3))
        slam.update(frames[174].time + step / 10, stair @ frames[174].odom_from_sensor)
    for frame in frames[175:]:
        slam.update(frame.time + 4, stair @ frame.odom_from_sensor, frame.detections)
    assert_allclose(np.mean(slam.objects.positions[:, 2] > 1.6), 0.5, atol=0.05)


def test_the_matcher_closes_a_loop_whose_drift_is_many_times_the_sensors_reach():
    ring = scenes.ring(400, heading=0.0001)
    bend = pose_from([0, 0, 0], rotation_matrix([0, 1.0 / len(ring.path), 0]))
    odometry = ring.path[0] @ chain(inverse(ring.path[:-1]) @ ring.path[1:] @ bend)
    seen = [sighting for sighting in ring.sightings if not 600 < sighting[0] < 2900]
    settings = Settings(preset="outdoor", noise={"learnt": True, "heading": 0.02}, calibration={"doubt": 0})
    slam = ring._replace(odometry=odometry, sightings=seen).play(settings)
    (closure,) = [closure for closure in slam.closures if len(closure.pairs) > 3]
    assert closure.shift > 50
    assert not closure.retracted
    assert np.linalg.norm(slam.pose[:3, 3] - ring.path[-1, :3, 3]) < 15


def test_odometry_that_freezes_in_a_blind_corner_is_named(room):
    slam = Slam()
    for frame in mishaps.freeze(scenes.office(1, laps=0.7).recording().frames, 70, 45):
        slam.update(*frame[:3])
    assert "odometry failed" in slam.verdict


def test_another_floor_behind_a_lifts_door_is_named():
    first, other = scenes.office(1, laps=2), scenes.office(2, laps=2)
    lap = len(first.times) // 2
    seen = [each for each in first.sightings if each[0] < lap] + [each for each in other.sightings if each[0] >= lap]
    assert "as in a lift" in first._replace(odometry=first.path, sightings=seen).play(INDOOR).verdict


def test_a_site_that_only_begins_like_the_stored_one_leaves_it_unchanged(tmp_path):
    site, other = scenes.office(1, laps=1), scenes.office(2, laps=1)
    site.play(INDOOR).save(tmp_path / "site.db")
    before = load_objects(tmp_path / "site.db").ids.tolist()
    twin = [each for each in site.sightings if each[0] < 90] + [each for each in other.sightings if each[0] >= 90]
    slam, saves = Slam(map=tmp_path / "site.db"), 0
    for index, frame in enumerate(site._replace(sightings=twin).recording().frames[:250]):
        slam.update(*frame[:3])
        if index % 50 == 49 and (slam.localised or saves):
            saves += 1
            with contextlib.suppress(InputError):
                slam.save(tmp_path / "site.db")
    assert saves >= 3
    assert load_objects(tmp_path / "site.db").ids.tolist() == before
