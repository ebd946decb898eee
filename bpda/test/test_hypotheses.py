"""Live alternatives, and hindsight."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mishaps
import scenes
from bpda import Detection, Settings, Slam, load_objects
from bpda.run import run
from bpda_core.detection import Frame
from bpda_core.geometry import inverse, pose_from, rotation_matrix, rotation_vector, transform
from bpda_core.odometry import chain
from bpda_mapping.belief.gaussian import HEAD, PLACE, SLOTS, empty
from bpda_mapping.belief.slots import add, add_object
from bpda_mapping.belief.submaps import Atlas
from bpda_mapping.filter import estimator
from bpda_mapping.hindsight import revising
from bpda_mapping.methods import front_end_for
from bpda_mapping.numerics.symmetric import gathered

INDOOR = Settings()


@pytest.fixture(scope="module")
def room():
    return scenes.room(350, seed=1)


@pytest.fixture(scope="module")
def mapped(room):
    slam = room.play(INDOOR)
    return slam, slam.smooth().poses


def drive(see, frames=40):
    """Go along x at 5 cm a frame. `see(i)` gives each detection's place in the world, and its label."""
    slam, rng = Slam(INDOOR), np.random.default_rng(0)
    for i in range(frames):
        here = np.array([0.05 * i, 0, 0])
        seen = [Detection(place - here + rng.normal(0, 0.01, 3), label) for place, label in see(i)]
        slam.update(0.1 * i, [*here, 0, 0, 0, 1], seen)
    return slam


def test_a_room_gets_one_entry_for_each_object_and_a_better_path(room, mapped):
    ate, f1 = room.score(mapped[1], mapped[0].objects)
    assert ate < room.score(room.odometry, [])[0] / 2
    assert f1 == 1


def test_turns_that_are_a_fifth_too_large_are_found_in_one_pass_and_kept_in_the_config(room):
    steps = inverse(room.odometry[:-1]) @ room.odometry[1:]
    steps[:, :3, :3] = rotation_matrix(1.2 * rotation_vector(steps))
    scene = room._replace(odometry=room.odometry[0] @ chain(steps))
    result = run(scene.recording(), INDOOR)
    assert result.settings.calibration.turn_scale == pytest.approx(1 / 1.2 - 1, abs=0.02)
    assert scene.score(result.poses, result.pipeline.objects)[1] > 0.95
    again = run(scene.recording(), result.settings)
    assert scene.score(again.poses, again.pipeline.objects)[1] > 0.95


def test_hindsight_is_shared_out_over_the_frames(room, monkeypatch):
    def counted(*arguments):
        work = revise(*arguments)
        while True:
            try:
                cost = next(work)
            except StopIteration as end:
                return end.value
            done[-1] += cost
            yield cost

    revise, done, slam = revising.revise, [], Slam(INDOOR)
    monkeypatch.setattr(revising, "revise", counted)
    monkeypatch.setattr(revising, "MOST", 0.002)
    monkeypatch.setattr(estimator, "PIECE", 0.002)
    for frame in room.recording().frames:
        done.append(0.0)
        slam.update(*frame[:3])
    assert max(done) <= 0.005 < sum(done) / 10


def test_the_weight_of_a_choice_that_won_only_later_is_under_a_half():
    result = run(scenes.car_park(seed=3, aisles=2, length=50).recording(), Settings(preset="outdoor"))
    layer, given = result.pipeline.mapper.layer, [weight for weight in result.weights if weight is not None]
    assert set(given) <= set(layer.estimator.chosen["weight"].tolist())
    assert 0 < min(given) < 0.5
    assert len(result.pipeline.objects) <= result.weights.count(None) < layer.estimator.count / 2


def test_the_default_method_imports_no_other():
    program = "import sys, bpda; bpda.Slam().update(0, [0, 0, 0, 0, 0, 0, 1]); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", program], check=True, capture_output=True, text=True).stdout
    assert "bpda_mapping.mapper" in modules and "comparison" not in modules


def test_a_loop_with_a_large_error_of_heading_closes_at_once():
    """The correction turns the sensor by half a radian. Along the chord of that, the objects would be missed again."""
    angles, bend = np.linspace(0, 2.1 * np.pi, 300), rotation_matrix([0, 0, 0.5 / 285])
    path = pose_from(
        40 * np.c_[np.sin(angles), 1 - np.cos(angles), 0 * angles], rotation_matrix(np.outer(angles, [0, 0, 1]))
    )
    odometry = chain(inverse(path[:-1]) @ path[1:] @ pose_from([0, 0, 0], bend))
    slam = Slam(Settings(preset="outdoor", noise={"learnt": True, "heading": 0.03}, calibration={"doubt": 0}))
    points, names = np.array([[6.0, 4, 1], [7, -3, 0], [9, 1, 2]]), ["tree", "bench", "sign"]
    for index, seen in enumerate(transform(inverse(path)[:, None], points)):
        slam.update(index / 5, odometry[index], map(Detection, seen, names) if np.linalg.norm(seen[0]) < 12 else [])
    assert set(slam.associations) == {0, 1, 2}


def test_odometry_that_closes_its_loop_better_than_biased_detections_is_kept():
    scene = scenes.ring(60, heading=0.0001)
    bent = [(frame, np.add(point, [0.004 * point[2] ** 2, 0, 0]), *rest) for frame, point, *rest in scene.sightings]
    slam = scene._replace(sightings=bent).play(Settings(preset="outdoor"))
    assert scene.score(slam.smooth().poses, [])[0] <= 1.01 * scene.score(scene.odometry, [])[0]


def test_a_lone_false_detection_does_not_close_a_loop():
    scene, slam = scenes.sparse_loop(2), Slam(Settings(preset="outdoor"))
    live = np.array([slam.update(*frame[:3]) for frame in scene.recording().frames])
    assert scene.score(live, [])[0] < scene.score(scene.odometry, [])[0]
    assert scene.score(slam.smooth().poses, slam.objects)[1] == 1


def test_depths_given_for_ranges_are_made_good_though_only_one_side_of_the_view_is_used(room):
    depths = [(f, z * z[2] / np.linalg.norm(z), *rest) for f, z, *rest in room.sightings if z[0] > -0.1 * z[2]]
    result = run(room._replace(sightings=depths).recording(), INDOOR)
    assert abs(result.settings.calibration.off_side) > 0.1
    assert room.score(result.poses, result.pipeline.objects)[0] < 0.06


def test_a_shelf_full_of_things_is_not_taken_for_clutter():
    slam, shelf = Slam(), [Detection([x, y, 5], "box") for x in range(-4, 4) for y in range(-3, 3)]
    for index in range(30):
        slam.update(index / 10, np.eye(4), shelf)
        assert len(slam.objects) == len(shelf) * (index >= 2)


def test_a_mapped_object_keeps_its_id_while_the_past_is_explained_again(room, mapped):
    early = room.play(INDOOR, stop=100).objects
    assert len(early) > 8
    for found in early:
        (later,) = mapped[0].objects.query(ids=[found.id])
        assert np.linalg.norm(later.position - found.position) < room.radius


def test_traffic_stays_out_of_the_map_and_the_parked_car_stays_in():
    def see(i):
        traffic = [([7 - 0.15 * (i % 20), -3 + 1.5 * (i // 20 % 2), 0], "car")]
        return [([6, y, 1], "tree") for y in (-2, 0, 2)] + [([6, 3, 0], "car"), *traffic]

    (parked,) = drive(see, 80).objects.query("car")
    assert_allclose(parked.position, [6, 3, 0], atol=0.1)


def test_an_object_that_is_often_put_at_a_wrong_range_is_mapped_once_and_moves_no_pose():
    def see(i):
        return [([0.05 * i + (6 - 0.05 * i) * (1.5 if i > 10 and i % 8 < 3 else 1), 0, 0], "box")]

    slam = drive(see, 80)
    assert_allclose(slam.smooth().poses[-1, :3, 3], [0.05 * 79, 0, 0], atol=1e-3)
    assert_allclose(slam.objects.positions, [[6, 0, 0]], atol=0.1)


def test_an_object_that_is_sometimes_boxed_twice_stays_one():
    assert len(drive(lambda i: [([4, 0, 0], "cup")] * (1 + (i % 10 == 5))).objects) == 1


def test_an_object_that_gets_only_detections_which_a_resting_robot_did_not_keep_has_their_class():
    mapper = front_end_for(INDOOR)
    for index in range(200):
        mapper.update(Frame(index / 10, np.eye(4), [Detection([4, 0, 0], "cup")]))
    assert not len(mapper.ledger.keyframes[-1].rows)
    other = np.array([mapper.catalogue.new_id()])
    mapper.ledger.reassign(mapper.latest[1], other)
    assert mapper.catalogue.votes(other).all()


def test_a_reset_of_odometry_leaves_one_map(room):
    slam = Slam(INDOOR)
    for frame in mishaps.reset(room.recording().frames, 200):
        slam.update(*frame[:3])
    assert "odometry was reset" in slam.warnings[0]
    assert room.score(slam.smooth().poses, slam.objects)[1] == 1


def test_a_map_in_utm_coordinates_is_resumed_with_its_ids(room, tmp_path):
    world = pose_from([448_251, 5_411_932, 9], rotation_matrix([0.3, 0, 2]))
    room._replace(odometry=world @ room.odometry).play(INDOOR).save(tmp_path / "map.db")
    slam = mishaps.second_run(room, 1).play(INDOOR, stop=200, slam=Slam(INDOOR, tmp_path / "map.db"))
    assert slam.localised
    assert slam.objects.ids.tolist() == load_objects(tmp_path / "map.db").ids.tolist()


def test_an_operators_merge_holds_until_it_is_retracted(room):
    slam = room.play(INDOOR, stop=100)
    first = next(iter(slam.objects))
    second = slam.objects.query(near=first.position)[1]
    closure = slam.merge([(first.id, second.id)])
    assert second.id not in slam.objects.ids
    slam.retract(closure)
    assert {first.id, second.id} <= set(slam.objects.ids)


def test_objects_come_back_from_a_submap_with_their_places_and_nearly_all_their_shared_uncertainty():
    rng, state, atlas = np.random.default_rng(0), empty(10, 10), Atlas()
    points, rows = rng.uniform(20, 30, (5, 3)), slice(HEAD, HEAD + 15)
    for label in range(5):
        add(state, add_object(state, label), PLACE)
    state.mean[rows] = points.ravel()
    before = state.covariance[rows, rows] = np.kron(np.ones((5, 5)), 4 * np.eye(3)) + 0.01 * np.eye(15)
    atlas.fold([state], np.arange(5), 0, 1.0)
    assert (state.used[SLOTS], atlas.near(state, 0, 1.0, []), atlas.near(state, 0, 60.0, [])) == (2, ([], 0), ([0], 1))
    atlas.recall([state], [0], 1)
    order = (HEAD + 3 * state.objects["slots"][:5, PLACE, None] + np.arange(3)).ravel()
    assert_allclose(state.mean[order], points.ravel())
    assert_allclose(gathered(state.covariance, order[:, None], order), before, atol=1e-3)
