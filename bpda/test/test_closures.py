import numpy as np
import pytest
from numpy.testing import assert_allclose

import scenes
from bpda import Detection, InputError, Settings, Slam
from bpda_core.geometry import inverse, pose_from, transform

OUTDOOR = Settings(preset="outdoor")


def force_wrong_closure(scene, frame):
    """Declare the four newest cars to be those beside them in the aisle before, 18 m away."""
    slam = scene.play(OUTDOOR, stop=frame)
    objects, here = slam.objects, slam.pose
    newest = list(objects)[-4:]
    twins = {objects.query(near=new.position - [18, 0, 0], limit=1)[0].id: new.id for new in newest}
    closure = slam.merge(twins.items())
    assert np.linalg.norm(slam.pose[:3, 3] - here[:3, 3]) > 10
    return slam, closure


@pytest.mark.parametrize("by", ["the system", pytest.param("an operator", marks=pytest.mark.slow)])
def test_a_forced_wrong_closure_is_retracted_and_the_map_recovers(by):
    scene = scenes.car_park(seed=3)
    slam, closure = force_wrong_closure(scene, 290)
    scene.play(OUTDOOR, start=290, stop=293, slam=slam)
    if by == "an operator":
        slam.retract(closure)
    scene.play(OUTDOOR, start=293, slam=slam)
    assert next(c for c in slam.closures if c.id == closure).retracted

    clean = scene.play(OUTDOOR)
    ate, f1 = scene.score(slam.smooth().poses, slam.objects)
    clean_ate, clean_f1 = scene.score(clean.smooth().poses, clean.objects)
    assert ate < clean_ate + 0.2
    assert f1 > clean_f1 - 0.03 > 0.9


def test_a_merge_undone_long_afterwards_gives_both_objects_back():
    scene = scenes.office()
    slam, clean = scene.play(Settings(), stop=350), scene.play(Settings())
    first = next(iter(slam.objects))
    second = slam.objects.query(near=first.position)[1]
    closure = slam.merge([(first.id, second.id)])
    assert second.id not in slam.objects.ids
    scene.play(Settings(), start=350, stop=420, slam=slam)
    slam.retract(closure)
    assert {first.id, second.id} <= set(slam.objects.ids)
    scene.play(Settings(), start=420, slam=slam)
    assert scene.score(slam.smooth().poses, slam.objects)[1] > 0.97
    assert len(slam.objects) == len(clean.objects)


def test_a_closure_of_the_systems_own_names_a_real_object_and_stays_undone_once_retracted():
    scene, slam = scenes.ring(60, heading=0.004), Slam(OUTDOOR)
    frames = iter(scene.recording().frames)
    while not slam.closures:
        slam.update(*next(frames)[:3])
    (closure,), closed = slam.closures, slam.objects
    ((keep, drop),) = closure.pairs
    assert keep == drop and keep in closed.ids and keep not in closed.survivors
    slam.retract(closure.id)
    for _ in range(30):
        slam.update(*next(frames)[:3])
    assert [each.retracted for each in slam.closures] == [True]
    assert len(slam.objects) > len(closed) + 3


def test_merges_and_retractions_that_make_no_sense_are_refused():
    slam = scenes.room(100).play(Settings())
    a, b = slam.objects.ids[:2]
    for pairs in ([], [(a, a)], [(a, 10_000)], [(a, -1)]):
        with pytest.raises(InputError):
            slam.merge(pairs)
    closure = slam.merge([(a, b)])
    slam.retract(closure)
    with pytest.raises(InputError, match="no standing merge"):
        slam.retract(closure)


def out_and_back(afterwards):
    """The paper's method sees a place, drives 60 m away and back while odometry slips 5 m, and sees it again."""
    slam, place = Slam(Settings(method="paper")), np.array([[2, 0.5, 0], [3, -1.5, 0.3], [4, 1, -0.4]])
    xs = [0.0] * 4 + [*range(1, 60), *range(60, 0, -1)] + [0.0] * 8
    for i, x in enumerate(xs):
        points = [] if x else afterwards if slam.closures else place
        odometry = pose_from([x, 5 * np.clip(i - 4, 0, 118) / 118, 0], np.eye(3))
        slam.update(i, odometry, [Detection(p, c) for p, c in zip(points, ["chair", "chair", "plant"], strict=False)])
    return slam, place


def test_the_papers_place_descriptor_closes_a_loop():
    slam, place = out_and_back(np.array([[2, 0.5, 0], [3, -1.5, 0.3], [4, 1, -0.4]]))
    (closure,) = slam.closures
    assert (len(closure.pairs), closure.retracted) == (3, False)
    assert_allclose(transform(inverse(slam.pose), slam.objects.positions), place, atol=0.1)
    assert_allclose(slam.pose[:3, 3], 0, atol=0.1)


def test_the_papers_closure_is_retracted_when_its_weights_collapse():
    slam, _ = out_and_back(np.array([[-3.0, -3, 0]]))
    assert [closure.retracted for closure in slam.closures] == [True]
    assert_allclose(slam.pose[:3, 3], [0, 5, 0], atol=0.1)
