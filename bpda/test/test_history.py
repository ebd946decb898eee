"""A run with a `history` lets go of old frames, and keeps its map, its ids and its pose."""

import gc
from dataclasses import replace

import numpy as np
import pytest

import day
import scenes
from bpda import Detection, InputError, Settings, Slam
from bpda_core.mapfile import load_map
from bpda_core.messages import Keyframe

SITE, HISTORY = {"size": 5, "count": 22}, 40


def held():
    gc.collect()
    return sum(isinstance(item, Keyframe) for item in gc.get_objects())


@pytest.fixture(scope="module")
def patrolled():
    slam, errors, ids, before = Slam(history=HISTORY), [], [], held()
    for index, (frame, truth) in enumerate(day.patrol(300, **SITE)):
        errors.append(np.linalg.norm(slam.update(*frame[:3])[:3, 3] - truth[:3, 3]))
        if index % 500 == 499:
            ids.append({(found.id, found.label) for found in slam.objects})
    return slam, np.array(errors), ids, held() - before


def test_a_patrol_keeps_its_objects_and_its_place_but_few_frames(patrolled):
    slam, errors, ids, keyframes = patrolled
    assert keyframes < 4 * HISTORY * day.RATE  # mapping and the back end may each have their own of a frame
    assert all(each == ids[0] for each in ids)
    f1, error, _ = day.fit(slam.objects.positions, **SITE)
    assert f1 == 1 and error < 0.06
    assert errors[1500:].max() < errors[:500].max() + 0.1 and slam.localised and not slam.warnings


def test_the_path_and_the_associations_cover_the_same_latest_frames(patrolled):
    slam = patrolled[0]
    times, poses = slam.smooth()
    frames = [frame for frame, _ in day.patrol(300, **SITE)][-len(times) :]
    assert HISTORY <= np.ptp(times) < 3 * HISTORY and times.tolist() == [frame.time for frame in frames]
    assert np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1).max() < 0.25
    places = {found.id: found.position for found in slam.objects}
    seen = [pose @ [*one.position, 1] for frame, pose in zip(frames, poses, strict=True) for one in frame.detections]
    gaps = [np.linalg.norm(a[:3] - places[b]) for a, b in zip(seen, slam.associations, strict=True) if b is not None]
    assert len(gaps) > 0.9 * len(seen) and np.quantile(gaps, 0.99) < 0.5


def test_ids_go_on_past_two_million_and_merges_are_told_apart(patrolled, tmp_path):
    patrolled[0].save(tmp_path / "map.db")
    stored = load_map(tmp_path / "map.db")
    far = replace(stored, objects=replace(stored.objects, ids=stored.objects.ids + 10**10), next_id=2 * 10**10)
    slam, frames = Slam(map=far, history=HISTORY), [frame for frame, _ in day.patrol(100, **SITE)]
    for frame in frames[:300]:
        slam.update(*frame[:3])
    join = slam.closures[0]
    assert slam.localised and all(keep < 2 * 10**10 <= drop for keep, drop in join.pairs)
    for frame in frames[300:]:
        slam.update(*frame[:3])
    assert slam.objects.ids.tolist() == far.objects.ids.tolist()
    assert [found.id for found in slam.objects.query(ids=[join.pairs[0][1]])] == [join.pairs[0][0]]
    with pytest.raises(InputError, match="older than the history"):
        slam.retract(join.id)
    pair = tuple(slam.objects.ids[:2].tolist())
    closure = slam.merge([pair])
    assert closure > join.id and (slam.closures[-1].id, slam.closures[-1].pairs) == (closure, (pair,))
    slam.retract(closure)
    assert set(pair) <= {found.id for found in slam.objects}
    with pytest.raises(InputError, match="no object 5 "):
        slam.merge([(5, pair[0])])


@pytest.mark.slow
def test_the_map_stays_right_however_often_it_is_consolidated():
    """At the nodes' default history, as many consolidations take a day."""
    slam = Slam(history=5)
    for frame, _ in day.patrol(480, **SITE):
        slam.update(*frame[:3])
    slam.smooth()
    f1, error, shift = day.fit(slam.objects.positions, **SITE)
    assert f1 == 1 and error < 0.04 and shift < 0.1 and not slam.warnings


@pytest.mark.slow
def test_a_run_with_poor_odometry_keeps_a_longer_history():
    slam = Slam(Settings().replace(noise={"turn": 0.06}), history=20)
    spans = []
    for frame, _ in day.patrol(90, **SITE):
        slam.update(*frame[:3])
        spans.append(frame.time - slam._pipeline.mapper.ledger.keyframes[0].time)
    assert 60 <= max(spans) < 80 and spans[-1] < 40


def test_a_loop_that_is_still_open_is_kept_whole():
    ring = scenes.ring(60)
    slam = ring.play(None, slam=Slam(Settings(preset="outdoor"), history=5))
    assert slam.smooth().times.tolist() == ring.times.tolist()


def test_a_wait_half_way_round_a_first_loop_leaves_it_open():
    ring, slam = scenes.ring(60, seed=1), Slam(Settings(preset="outdoor"), history=60)
    frames = ring.recording().frames
    for frame in frames[:250]:
        slam.update(*frame[:3])
    for step in range(1, 400):
        slam.update(frames[249].time + step / 4, *frames[249][1:3])
    for frame in frames[250:]:
        slam.update(frame.time + 100, *frame[1:3])
    poses = np.delete(slam.smooth().poses, np.s_[250:649], axis=0)
    ate, f1 = ring.score(poses, slam.objects)
    assert ate < ring.score(ring.odometry, [])[0] / 2 and f1 > 0.95


@pytest.mark.parametrize("history", [None, 50])
@pytest.mark.slow
def test_a_robot_that_parks_with_a_steady_detector_keeps_its_map_and_its_noise(history):
    frames, slam, rng = [frame for frame, _ in day.patrol(70, **SITE)], Slam(history=history), np.random.default_rng(0)
    for frame in frames[:450]:
        slam.update(*frame[:3])
    before, last = {found.id: found.position for found in slam.objects}, frames[449]
    for step in range(1, 600):
        seen = [Detection(one.position + rng.normal(0, 0.003, 3), one.label) for one in last.detections]
        slam.update(last.time + step / 2, last.odom_from_sensor, seen)
    assert len(slam.objects) >= 21  # one is in plain view, and never detected
    assert all(np.linalg.norm(found.position - before[found.id]) < 0.2 for found in slam.objects)
    for frame in frames[450:]:
        slam.update(frame.time + 300, *frame[1:3])
    assert (len(slam.smooth().times) < 600) == bool(history)
    assert day.fit(slam.objects.positions, **SITE)[0] == 1


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"history": 0}, "above zero"),
        ({"history": "long"}, "history"),
        ({"history": 60, "settings": Settings(method="paper")}, "only bpda"),
    ],
)
def test_a_history_that_cannot_be_kept_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        Slam(**given)
