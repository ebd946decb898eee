import json
import shlex
import shutil
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mishaps
import scenes
from bpda import Detection, InputError, Settings, Slam, load_objects
from bpda.commands.resuming import start_from
from bpda.merging.merge import merge
from bpda.run import run
from bpda_core.detection import Frame
from bpda_core.geometry import align, inverse, pose_from, rotation_matrix, transform
from bpda_core.mapfile import load_map, save_map


@pytest.fixture(scope="module")
def office():
    return scenes.office(laps=1.2, size=8, count=40)


@pytest.fixture(scope="module")
def first(office, tmp_path_factory):
    """The file of a first run's map, in UTM-sized coordinates, and the motion from its frame to the truth's."""
    world, path = (
        pose_from([448_251, 5_411_932, 9], rotation_matrix([0.3, 0, 2])),
        tmp_path_factory.mktemp("m") / "m.db",
    )
    slam = office._replace(odometry=world @ office.odometry).play(Settings())
    slam.save(path)
    return path, align(slam.smooth().poses[:, :3, 3], office.path[:, :3, 3])


@pytest.fixture(scope="module")
def again(office):
    return mishaps.second_run(office, 1)


def play(slam, frames):
    """Whether it was localised after each frame."""
    return [slam.update(*frame[:3]) is None or slam.localised for frame in frames]


def errors(slam, first, path):
    return np.linalg.norm(transform(first[1], slam.smooth().poses[:, :3, 3]) - path[:, :3, 3], axis=1)


def test_a_second_run_localises_keeps_the_ids_and_leaves_the_file_alone(first, again):
    before, stored, slam = first[0].read_bytes(), load_objects(first[0]), Slam(map=first[0])
    assert (slam.localised, len(slam.objects)) == (False, 0)
    localised = play(slam, again.recording().frames)
    assert not localised[0]
    assert all(localised[100:])  # 10 m
    assert np.linalg.norm(transform(first[1], slam.pose[:3, 3]) - again.path[-1, :3, 3]) < 0.2
    assert errors(slam, first, again.path).max() < 0.2
    assert slam.objects.ids.tolist() == stored.ids.tolist()
    assert [o.label for o in slam.objects] == [o.label for o in stored]
    assert (slam.warnings, first[0].read_bytes()) == ([], before)


def test_an_id_that_was_merged_away_leads_to_its_survivor_in_later_runs(first, again, tmp_path):
    slam, frames = Slam(map=first[0]), again.recording().frames[:100]
    play(slam, frames)
    keep, drop = slam.closures[0].pairs[0]
    slam.save(tmp_path / "second.db")
    third = Slam(map=tmp_path / "second.db")
    play(third, frames)
    assert [o.id for o in third.objects.query(ids=[drop])] == [keep]
    assert min(new for _, new in third.closures[0].pairs) >= load_map(tmp_path / "second.db").next_id > drop
    third.save(tmp_path / "third.db")
    assert len(load_map(tmp_path / "third.db").frames) == len(frames)


def test_of_two_programs_that_save_to_one_map_neither_loses_its_work(first, again, tmp_path):
    site, frames = shutil.copy(first[0], tmp_path / "site.db"), again.recording().frames[:150]
    programs = {label: Slam(map=site) for label in ("ladder", "pallet")}
    for (label, slam), at in zip(programs.items(), (110, 140), strict=True):
        place = transform(frames[at].odom_from_sensor, np.array([0, -1.0, 2.0]))
        for index, (time, pose, seen, *_) in enumerate(frames):
            new = [Detection(transform(inverse(pose), place), label)] if at - 9 < index <= at else []
            slam.update(time, pose, [*seen, *new])
    programs["ladder"].save(site)
    with pytest.raises(InputError, match="another program has changed it") as refusal:
        programs["pallet"].save(site)
    _, _, *maps, _, _ = shlex.split(str(refusal.value).rpartition(": ")[2])
    joined = merge([load_map(path) for path in maps]).stored.objects
    assert [len(load_objects(site).query(label)) for label in programs] == [1, 0]
    assert [len(joined.query(label)) for label in programs] == [1, 1]


def test_changes_are_found_and_do_not_bend_the_path(office, first, tmp_path):
    points, labels, left, arrived = mishaps.rearranged(np.random.default_rng(0), office)
    scene, slam = mishaps.second_run(office, 2, points=points, labels=labels), Slam(map=first[0])
    assert all(play(slam, scene.recording().frames)[100:])
    assert errors(slam, first, scene.path).max() < 0.25
    slam.save(tmp_path / "changed.db")
    stored, objects = load_objects(first[0]), load_objects(tmp_path / "changed.db")
    gone, new = (transform(first[1], places) for places in mishaps.changes(stored, objects))
    right = mishaps.hits(gone, left, 0.5) + mishaps.hits(new, arrived, 0.5)
    assert 2 * right / (len(gone) + len(new) + len(left) + len(arrived)) > 0.9
    absent = [o for o in objects.query(include_gone=True) if o.gone]
    assert not objects.query(ids=[o.id for o in absent])
    assert np.median([o.last_seen for o in absent]) < office.times[-1] < scene.times[0]

    back = Slam(map=tmp_path / "changed.db")
    play(back, mishaps.second_run(office, 3).recording().frames)
    assert np.isin([o.id for o in absent], back.objects.ids).all()


def test_only_localising_changes_no_object(office, first):
    points, labels, *_ = mishaps.rearranged(np.random.default_rng(0), office)
    scene, slam = mishaps.second_run(office, 2, points=points, labels=labels), Slam(map=first[0], extend=False)
    play(slam, scene.recording().frames[:200])
    stored = load_objects(first[0])
    assert errors(slam, first, scene.path[:200]).max() < 0.25
    assert (slam.objects.positions == stored.positions).all()
    assert set(slam.associations) <= {None, *stored.ids.tolist()}


def test_a_robot_that_is_carried_recovers_and_leaves_no_trace(first, again):
    slam = Slam(map=first[0])
    assert play(slam, mishaps.carry(again.recording().frames, 100, 130))[-1]
    assert np.quantile(errors(slam, first, np.delete(again.path, slice(100, 230), 0)), 0.97) < 0.2
    assert slam.objects.ids.tolist() == load_objects(first[0]).ids.tolist()


def test_a_robot_that_is_carried_onto_the_map_from_where_nothing_is_in_view_recovers(first, again):
    frames = again.recording().frames
    away = frames[59].odom_from_sensor @ pose_from(np.outer(np.arange(1, 101), [0.2, 0, 0]), [np.eye(3)] * 100)
    blind = [Frame(frames[60 + i].time, pose) for i, pose in enumerate(away)]
    slam = Slam(map=first[0])
    assert play(slam, mishaps.rebased(frames[:60] + blind + frames[160:300], 160, away[-1]))[-1]
    assert np.linalg.norm(transform(first[1], slam.pose[:3, 3]) - again.path[299, :3, 3]) < 0.2
    assert len(slam.objects) == len(load_objects(first[0]))


def test_a_robot_that_is_carried_off_the_map_says_so_and_harms_nothing(first, again):
    frames, slam = again.recording().frames[:100], Slam(map=first[0])
    elsewhere = mishaps.second_run(scenes.office(seed=5, laps=0.5), 1).recording().frames
    elsewhere = [frame._replace(time=frame.time + 10) for frame in elsewhere]
    assert not play(slam, mishaps.rebased(frames + elsewhere, 100, again.odometry[100]))[-1]
    assert slam.objects.ids.tolist() == load_objects(first[0]).ids.tolist()
    assert "what they saw is left out" in slam.warnings[-1]


def test_a_run_somewhere_else_ends_in_its_own_frame_with_a_warning(first):
    scene = scenes.office(seed=5, laps=0.4)
    result = run(scene.recording(), Settings(), start=start_from(first[0], False, None, first[0], Settings()))
    assert json.loads(json.dumps(result.summary))["localised"] is False
    assert "not localised" in result.summary["warnings"][0]
    assert_allclose(result.poses[0], scene.odometry[0], atol=1e-3)
    assert scene.score(result.poses, result.pipeline.objects)[0] < 0.15
    assert not set(result.pipeline.objects.ids) & set(load_objects(first[0]).ids)


def test_a_map_with_two_equal_places_is_not_localised_in(first, again):
    stored = load_map(first[0], observations=False)
    arrays = {name: np.concatenate([v, v]) for name, v in vars(stored.objects).items() if isinstance(v, np.ndarray)}
    arrays["ids"][len(stored.objects) :] += 1000
    arrays["positions"][len(stored.objects) :] += 100
    twice = replace(stored, objects=replace(stored.objects, **arrays))
    assert not any(play(Slam(map=twice), again.recording().frames[:60]))


def test_a_hint_far_from_the_pose_unsettles_it_and_the_objects_decide(first, again):
    frames = again.recording().frames[:150]
    slam, truth = Slam(map=first[0]), inverse(first[1]) @ again.path
    play(slam, frames[:60])
    slam.hint(truth[59] @ pose_from([9, 0, 0], np.eye(3)))
    assert not slam.localised
    assert play(slam, frames[60:])[-1]
    assert errors(slam, first, again.path[:150]).max() < 0.2


def test_a_retracted_localisation_gives_the_runs_own_frame_back(first, again):
    slam, frames = Slam(map=first[0]), again.recording().frames
    play(slam, frames[:60])
    slam.retract(slam.closures[0].id)
    assert not any(play(slam, frames[60:64]))
    assert_allclose(slam.smooth().poses[:, :3, 3], again.odometry[:64, :3, 3], atol=0.2)
    with pytest.raises(InputError, match="has not localised"):
        slam.save(first[0])


def walk(slam, times, xs, see):
    for time, x in zip(times.tolist(), xs, strict=True):
        slam.update(time, [x, 0, 0, 0, 0, 0, 1], [Detection(np.subtract(p, [x, 0, 0]), c) for p, c in see(time)])


def test_an_object_taken_away_before_a_standing_robot_is_gone_but_not_one_that_is_hidden_briefly():
    def see(time):
        return (
            [([4, 1, 0], "chair")] * (time < 10) + [([4, 0, 0], "cup")] * (not 10 < time < 25) + [([4, -1, 0], "lamp")]
        )

    slam = Slam()
    walk(slam, np.arange(0, 24, 0.25), [0] * 96, see)
    assert len(slam.objects) == 3
    walk(slam, np.arange(24, 50, 0.25), [0] * 104, see)
    assert [(o.label, o.last_seen) for o in slam.objects.query(include_gone=True) if o.gone] == [("chair", 9.75)]


def test_a_detector_that_falls_silent_marks_nothing_as_gone(first, again):
    frames, slam = again.recording().frames, Slam(map=first[0])
    play(slam, [frame._replace(detections=[]) if 120 < i < 260 else frame for i, frame in enumerate(frames[:300])])
    assert len(slam.objects) == len(load_objects(first[0]))


def test_an_empty_map_is_never_localised_in(again, tmp_path):
    Slam().save(tmp_path / "empty.db")
    slam = Slam(map=tmp_path / "empty.db")
    assert not any(play(slam, again.recording().frames[:60]))
    assert len(slam.objects) > 4


def test_what_cannot_work_is_refused(first, tmp_path):
    stored, given = load_map(first[0]), first[0]
    save_map(tmp_path / "map.db", replace(stored, notes={"passes": "many"}))
    for call, message in (
        (lambda: Slam(Settings(method="paper"), given), "only bpda can"),
        (lambda: Slam(map=tmp_path), "damaged"),
        (lambda: Slam(map=replace(stored, next_id=2**60)), "ids reach"),
        (lambda: Slam(map=given).hint([0, 0, 0]), "the hint"),
        (lambda: Slam(map=given).hint(np.eye(4), metres=0), "above zero"),
        (lambda: start_from(None, True, None, tmp_path, Settings()), "needs --map"),
        (lambda: start_from(given, False, "1 2 three", tmp_path, Settings()), "expected x y z"),
        (lambda: start_from(tmp_path, False, None, tmp_path, Settings()), "would replace the given map"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_a_map_that_is_put_back_has_its_frames_again(first, again, tmp_path):
    path, given = tmp_path / "site.db", load_map(first[0])
    save_map(path, given)
    slam = Slam(map=path)
    assert play(slam, again.recording().frames[:100])[-1]
    slam.save(path)
    slam.retract(slam.closures[0].id)
    with pytest.raises(InputError, match="not localised in that map"):
        slam.save(path)
    assert len(load_map(path).frames) == len(given.frames) > 100
