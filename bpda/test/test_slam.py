import gc

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import scenes
from bpda import Detection, InputError, Settings, Slam
from bpda_backend import coupled
from bpda_core.geometry import inverse, pose_from, rotation_matrix, transform
from bpda_core.settings import TURN_SCALE, Changes
from bpda_mapping.belief.gaussian import SLOTS
from bpda_mapping.filter.estimator import MOST

INDOOR, OUTDOOR = Settings(), Settings(preset="outdoor")


@pytest.fixture(scope="module")
def office():
    return scenes.office()


@pytest.fixture(scope="module")
def mapped(office):
    slam = office.play(INDOOR)
    return slam, slam.smooth().poses


def drive(see, frames=40, settings=INDOOR):
    """Go along x at 5 cm a frame. `see(i)` gives each detection's arguments, with its position in the world."""
    slam, rng = Slam(settings), np.random.default_rng(0)
    for i in range(frames):
        here = np.array([0.05 * i, 0, 0])
        seen = [Detection(place - here + rng.normal(0, 0.01, 3), *rest) for place, *rest in see(i)]
        slam.update(0.1 * i, [*here, 0, 0, 0, 1], seen)
    return slam


def test_an_office_gets_one_entry_for_each_object_and_a_better_path(office, mapped):
    ate, f1 = office.score(mapped[1], mapped[0].objects)
    assert ate < 0.07 < office.score(office.odometry, [])[0] / 2
    assert f1 > 0.98


def test_the_live_pose_and_map_are_corrected_before_any_smoothing(office):
    slam = Slam()
    live = np.array([slam.update(*frame[:3]) for frame in office.recording().frames])
    ate, f1 = office.score(live, slam.objects)
    assert ate < office.score(office.odometry, [])[0]
    assert f1 > 0.95


def test_asking_for_the_map_on_the_way_does_not_change_the_result(office, mapped):
    slam = Slam()
    for index, frame in enumerate(office.recording().frames):
        slam.update(*frame[:3])
        if index % 97 == 0:
            slam.objects.query("chair")
    assert slam.associations == mapped[0].associations
    assert_allclose(slam.smooth().poses, mapped[1], atol=1e-9)


def test_turning_the_world_and_the_sensor_utm_coordinates_and_other_names_change_nothing(office, mapped):
    world = pose_from([448_251.0, 5_411_932.0, 210.0], rotation_matrix([0.9, -2.1, 0.4]))
    mount = pose_from([0, 0, 0], rotation_matrix([-1.3, 0.2, 2.0]))
    sightings = [(f, transform(inverse(mount), z), label[::-1], score) for f, z, label, score in office.sightings]
    slam = office._replace(odometry=world @ office.odometry @ mount, sightings=sightings).play(INDOOR)
    assert slam.associations == mapped[0].associations
    assert_allclose(inverse(world) @ slam.smooth().poses @ inverse(mount), mapped[1], atol=2e-3)
    assert_allclose(transform(inverse(world), slam.objects.positions), mapped[0].objects.positions, atol=2e-3)


def test_no_kernel_is_left_to_compile_in_mid_run(office):
    def compiled():
        kernels = [k for k in gc.get_objects() if issubclass(type(k), Dispatcher) and k.__module__.startswith("bpda")]
        return {(k.__name__, signature) for k in kernels for signature in k.signatures}

    Slam(INDOOR), Slam(Settings(method="paper"))
    before = compiled()
    for scene, settings in ((scenes.ring(150), OUTDOOR), (office, Settings(method="paper"))):
        slam = scene.play(settings)
        slam.retract(slam.merge([(slam.objects.ids[0], slam.objects.ids[-1])]))
        assert len(slam.objects) > 40
    assert before
    assert compiled() == before


@pytest.mark.slow
def test_a_loop_larger_than_the_memory_closes():
    scene = scenes.ring(200, seed=1)
    slam = scene.play(OUTDOOR)
    assert len(scene.points) > 1.3 * MOST > slam._pipeline.mapper.layer.estimator.best.used[SLOTS]
    ate, f1 = scene.score(slam.smooth().poses, slam.objects)
    assert ate < scene.score(scene.odometry, [])[0] / 3
    assert f1 > 0.95


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed > 0)) for seed in range(6)])
def test_aisles_that_look_alike_are_kept_apart_and_the_first_is_recognised(seed):
    scene = scenes.car_park(seed)
    slam = scene.play(OUTDOOR)
    assert len(slam.objects) == pytest.approx(len(scene.points), abs=3)
    assert scene.score(slam.smooth().poses, slam.objects)[0] < 2  # the next row is 7 m away, the next bay 2.7 m


def test_on_a_route_without_revisits_the_path_is_odometrys():
    scene = scenes.road(400)
    slam = scene.play(OUTDOOR)
    assert_allclose(slam.pose, scene.odometry[-1], atol=1e-9)
    assert_allclose(slam.smooth().poses, scene.odometry, atol=0.01)


@pytest.mark.slow
def test_standing_still_does_not_turn_false_detections_into_objects():
    scene = scenes.room(3000, seed=1, still=True)
    slam = scene.play(INDOOR)
    assert len(slam.objects) == len(scene.points) == 6


@pytest.mark.slow
@pytest.mark.xfail(reason="a fault that is still open: the count of objects goes wrong in so long a stop")
def test_half_an_hour_of_standing_still_keeps_every_object():
    scene = scenes.room(20_000, seed=1, still=True)
    slam = scene.play(INDOOR)
    slam.smooth()
    assert len(slam.objects) == len(scene.points) == 6


@pytest.mark.slow
def test_odometry_far_worse_than_the_preset_is_adapted_to():
    scene = scenes.office(heading=0.015)
    slam = scene.play(INDOOR)
    assert scene.score(slam.smooth().poses, slam.objects)[1] > 0.9


def test_the_noise_of_odometry_on_a_straight_road_is_not_taken_for_a_turn_scale():
    slam = scenes.ring(200, seed=5).play(OUTDOOR)
    assert abs(slam._pipeline.mapper.layer.calibration[TURN_SCALE]) < 0.02


def test_a_moving_thing_stays_out_of_the_map():
    slam = drive(lambda i: [([4, 1, 0], "chair"), ([5, -1, 0], "chair"), ([3 + 0.06 * i, 0.02 * i - 2, 0], "chair")])
    assert_allclose(slam.objects.positions, [[4, 1, 0], [5, -1, 0]], atol=0.05)
    assert set(slam.associations[2::3]) == {None}


def test_a_class_named_as_moving_stays_out_even_when_it_stands():
    slam = drive(
        lambda i: [([4, 1, 0], "chair"), ([5, -1, 0], "cat")], settings=Settings(noise={"moving_classes": ["cat"]})
    )
    assert [found.label for found in slam.objects] == ["chair"]


def test_two_objects_seen_together_stay_two_however_close():
    assert len(drive(lambda i: [([4, 0, 0], "cup"), ([4, 0.03, 0], "cup")]).objects) == 2


def test_an_object_that_is_sometimes_boxed_twice_stays_one():
    assert len(drive(lambda i: [([4, 0, 0], "cup")] * (1 + (i % 10 == 5))).objects) == 1


def test_wrong_labels_are_outvoted_and_classes_need_no_list():
    (found,) = drive(lambda i: [([4, 0, 0], "sofa" if i % 5 == 0 else {"chair": 0.7, "stool": 0.2})]).objects
    assert found.label == "chair"
    assert found.belief["chair"] > found.belief["stool"] > 0
    assert sum(found.belief.values()) == pytest.approx(1)


def test_a_confusion_matrix_corrects_a_detector_that_is_usually_wrong():
    confusion = {"stool": {"chair": 0.6, "stool": 0.4}, "chair": {"chair": 0.5, "sofa": 0.5}}
    slam = drive(
        lambda i: [([4, 0, 0], "chair" if i % 5 < 3 else "stool")],
        settings=Settings(association={"confusion": confusion}),
    )
    assert [found.label for found in slam.objects] == ["stool"]


@pytest.mark.parametrize(("size", "count"), [(None, 2), ([2.4, 1.0, 0.8], 1)])
def test_size_decides_whether_two_centres_are_one_object(size, count):
    def see(i):
        return [([6, 0.7 * (i >= 20), 0], "table", 0.9, size)] * (i < 20 or i >= 40) + [([6, -2, 0], "lamp")]

    assert len(drive(see, 60).objects.query("table")) == count


def test_a_detections_covariance_sets_its_weight():
    (found,) = drive(lambda i: [([4, 0.3 * (i % 2), 0], "cup", 1, None, np.eye(3) * (i % 2))]).objects
    assert abs(found.position[1]) < 0.03


def test_an_object_whose_detections_are_all_vague_is_still_mapped():
    slam = drive(lambda i: [([4, 0.2 * (i % 3), 0], "table", 1, None, 0.6**2 * np.eye(3)), ([4, -1.5, 0], "cup")])
    assert slam.associations == [0, 1] * 40


def walking(i, start, y):
    """A person who stands until frame `start`, and then walks off."""
    return [5, y + 0.04 * np.clip(i - start, 0, 30), 0], "person"


def test_people_who_stand_and_then_leave_stay_out_of_the_map_one_by_one():
    def see(i):
        people = [walking(i, 15, -3), walking(i, 25, 1)] * (i < 55) + [walking(i, 1000, 0)] * (i > 55)
        return [([6, y, 1], "chair") for y in (-2, 0, 2)] + people

    assert sorted(found.label for found in drive(see, 55).objects) == ["chair"] * 3
    assert len(drive(see, 80).objects.query("person")) == 1  # the one who has not moved


def test_passing_traffic_does_not_bar_parked_cars():
    def see(i):
        traffic = [([7 - 0.15 * (i % 20), -3 + 1.5 * (i // 20 % 2), 0], "car")]
        return [([6, y, 1], "tree") for y in (-2, 0, 2)] + [([6, 3, 0], "car"), *traffic]

    assert len(drive(see, 80).objects.query("car")) == 1


def test_queries_and_the_mixture():
    objects = drive(lambda i: [([4, 1, 0], "chair"), ([5, -1, 0], "chair"), ([5, 0, 1], "lamp", 1, [1, 2, 3])]).objects
    assert [o.id for o in objects.query("chair", near=[5, -2, 0])] == [1, 0]
    assert [o.id for o in objects.query(near=[5, 0, 0], within=1.2, limit=5)] in ([1, 2], [2, 1])
    assert objects.query("piano") == []
    assert objects.query("lamp")[0].size.tolist() == [1, 2, 3]
    assert_allclose(objects.mixture.weights, [1 / 3] * 3, atol=0.01)
    assert (np.linalg.eigvalsh(objects.mixture.covariances) > 0).all()


@pytest.mark.parametrize("method", ["bpda", "paper"])
def test_an_empty_or_single_frame_run_gives_an_empty_map(method):
    slam = Slam(Settings(method=method))
    assert (len(slam.objects), len(slam.smooth().times), slam.associations) == (0, 0, [])
    slam.update(5, [1, 2, 3, 0, 0, 0, 1], [Detection([0, 0, 0], "cup")])
    assert_allclose(slam.smooth().poses[0, :3, 3], [1, 2, 3])
    assert (len(slam.objects), slam.associations, slam.warnings) == (0, [None], [])


def test_a_refused_frame_changes_nothing(office, mapped, monkeypatch):
    monkeypatch.setattr("bpda_mapping.objects.vocabulary.MAX_CLASSES", 30)
    slam = office.play(INDOOR, stop=300)
    many = [Detection([1, 0, 0], {f"{kind}{i}": 0.1 for i in range(15)}) for kind in "ab"]
    for frame in (
        (0, np.eye(4), []),
        (1e3, np.full((4, 4), np.nan), []),
        (1e3, np.eye(4), ["cup"]),
        (1e3, np.eye(4), many),
    ):
        with pytest.raises(InputError):
            slam.update(*frame[:3])
    assert office.play(INDOOR, start=300, slam=slam).associations == mapped[0].associations


def test_a_solver_failure_loses_no_map(office, monkeypatch):
    def fail(*_):
        raise RuntimeError("Indeterminate linear system")

    monkeypatch.setattr(coupled, "optimise", fail)
    slam = office.play(INDOOR)
    assert office.score(slam.smooth().poses, slam.objects)[1] > 0.9
    assert "solver failed" in slam.warnings[0]


@pytest.mark.parametrize("change", Changes.model_fields)
@pytest.mark.parametrize("method", ["bpda", "paper"])
def test_each_change_can_be_switched_alone(method, change):
    scene = scenes.room(250)
    slam = scene.play(Settings(method=method, changes={change: method == "paper"}))
    slam.smooth()
    assert slam.warnings == []
    assert (cdist(scene.points, slam.objects.positions).min(1) < 0.5).mean() > 0.8


def test_a_slow_detector_maps_what_it_shows_twice_and_says_what_it_shows_once(office):
    slam = office._replace(sightings=[seen for seen in office.sightings if seen[0] % 20 == 0]).play(INDOOR)
    poses = slam.smooth().poses
    assert office.score(poses, slam.objects)[1] > 0.65
    assert "only every 2.0 s" in slam.warnings[0]
