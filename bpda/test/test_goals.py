"""Poses from which to face an object, and to settle a doubt."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from test_cli import bpda

import patrol
import scenes
from asking import listed
from bpda import Detection, InputError, OccupancyGrid, Settings, Slam, load_objects
from bpda_core import cuboids
from bpda_core.geometry import from_tum, inverse, transform
from bpda_core.mapfile import StoredMap, save_map
from bpda_mapping.questions import questions

CHAIR = ("chair", (0, 0, 0.45), (0.5, 0.5, 0.9), 0)
EAST = (4, 0, 1.2)
PLAN = "image: plan.pgm\nresolution: 0.1\norigin: [-5, -5, 0]\noccupied_thresh: 0.65\nfree_thresh: 0.25\n"


def walled(door):
    """Ten metres square about the chair, with a wall half a metre east of it."""
    cells = np.zeros((100, 100), int)
    cells[10 * door :, 57] = 100
    return cells


def test_a_goal_faces_the_object_from_the_side_that_it_was_seen_from():
    assert_allclose(np.abs(listed(CHAIR, seen_from=EAST).approach(0, 1.0)), [1.25, 0, 1.2, 0, 0, 1, 0], atol=1e-9)


def test_a_goal_is_level_in_a_map_whose_z_is_not_up():
    objects, turn = listed(CHAIR, seen_from=EAST), Rotation.from_rotvec([np.pi / 2, 0, 0])
    turned = {name: turn.apply(getattr(objects, name)) for name in ("positions", "vantages")}
    optical = replace(objects, **turned, orientations=turn.as_quat()[None], up=(0, -1, 0))
    assert_allclose(
        from_tum(optical.approach(0, 1.0))[:3], turn.as_matrix() @ from_tum(objects.approach(0, 1.0))[:3], atol=1e-9
    )


@given(strategies.integers(0, 2**32).map(np.random.default_rng), strategies.sampled_from([0.5, 1.0, 2.0]))
def test_a_goal_is_clear_of_every_box_and_about_as_far_as_asked(rng, metres):
    things = [("x", [*rng.uniform(-4, 4, 2), 0.4], rng.uniform(0.3, [2, 1, 0.8]), rng.uniform(0, 6)) for _ in range(9)]
    objects = listed(CHAIR, *things, seen_from=(6, 0, 1.2))
    if (goal := objects.approach(0, metres)) is None:
        assert np.linalg.norm(objects.positions[1:, :2], axis=1).min() < metres + 1.5
        return
    gaps = cuboids.distances(goal[:3], objects.positions, objects.rotations, objects.sizes + np.array([0, 0, 9]))
    assert gaps[1:].min() >= 0.3 and 0.79 * metres < gaps[0] < 1.51 * metres
    ahead = transform(inverse(from_tum(goal)), objects.positions[0])
    assert ahead[0] > 0 and abs(ahead[1]) < 1e-9


def test_a_goal_is_neither_behind_a_cupboard_nor_in_a_pen():
    goal = listed(CHAIR, ("cupboard", (0.7, 0, 1), (0.3, 1, 2), 0), seen_from=(4, 4, 1.2)).approach(0, 1.2)
    assert abs(np.arctan2(goal[1], goal[0])) > np.arctan2(0.5, 0.55)
    fences = [("fence", (2 * np.cos(k), 2 * np.sin(k), 0.2), (0.1, 4, 0.4), k) for k in np.arange(4) * np.pi / 2]
    assert listed(CHAIR, *fences, seen_from=EAST).approach(0, 0.8) is None
    assert listed(CHAIR, *fences[:3], seen_from=(0, -4, 1.2)).approach(0, 0.8)[1] < -1


def test_a_grid_keeps_goals_on_this_side_of_a_wall_and_where_the_robot_can_get():
    objects = listed(CHAIR, seen_from=(0.1, 3, 1.2))
    closed, door = (OccupancyGrid(walled(door), 0.1, (-5, -5, 0)) for door in (False, True))
    assert objects.approach(0, 1.0, grid=closed, start=EAST) is None
    assert objects.approach(0, 1.0, grid=door, start=EAST)[1] > 1
    assert listed(CHAIR, seen_from=EAST).approach(0, 1.0, grid=door)[0] < 0.45
    assert objects.approach(0, 1.0, grid=OccupancyGrid(np.full((100, 100), -1), 0.1, (-5, -5, 0))) is None
    turned = OccupancyGrid(walled(True), 0.1, (5, 5, np.pi))
    assert listed(CHAIR, seen_from=(-4, 0, 1.2)).approach(0, 1.0, grid=turned)[0] > -0.45


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((7, 1), "no object 7"),
        ((0, 0), "above 0"),
        ((0, np.nan), "finite"),
        ((0, 1, -1), "clearance"),
        (("0", 1), "'0'"),
    ],
)
def test_a_bad_request_for_a_goal_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        listed(CHAIR).approach(*arguments)


def test_the_command_reads_a_map_savers_grid(tmp_path, capsys):
    save_map(tmp_path / "map.db", StoredMap(Settings(), listed(CHAIR, seen_from=EAST)))
    shades = np.where(walled(True), 0, 254).astype(np.uint8)
    shades[50:] = 205  # the north is unknown
    (tmp_path / "plan.pgm").write_bytes(b"P5\n# CREATOR: map_saver\n100 100\n255\n" + shades[::-1].tobytes())
    (tmp_path / "plan.yaml").write_text(PLAN, "utf-8-sig", newline="\r\n")
    asked = "query", tmp_path, "--grid", tmp_path / "plan.yaml", "--json", "--approach"
    assert bpda(*asked, 1) == 0
    x, y, *_ = json.loads(capsys.readouterr().out)[0]["approach"]
    assert x < 0.45 and y < -1
    assert bpda(*asked, 50) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)[0]["approach"] is None and "no free place" in err
    (tmp_path / "plan.pgm").write_bytes(b"P5 100 100 255 ")
    assert bpda(*asked, 1) == 2 and "cut short" in capsys.readouterr().err


def drive(slam, xs, seen, start=0):
    """Along x, past things at y = 1.5. `seen` gives those that the detector finds in a frame, if they are in view."""
    for index, x in enumerate(xs, start):
        near = [(at - x, label) for at, label in seen(index) if 1.5 < at - x < 5]
        slam.update(index / 5, [x, 0, 0, 0, 0, 0, 1], [Detection([ahead, 1.5, 0], label) for ahead, label in near])
    return slam


CHAIRS = [(at, "chair") for at in (3, 5.2, 7, 9.5, 11, 13.4, 15)]


def test_a_sure_map_has_no_doubts_and_a_glimpse_is_one(tmp_path, capsys):
    assert Slam().doubts() == drive(Slam(), np.arange(0, 14, 0.1), lambda _: CHAIRS).doubts() == []
    slam = drive(Slam(), np.arange(0, 14, 0.1), lambda index: CHAIRS + [(12.2, "cup")] * (104 <= index <= 106))
    (doubt,) = slam.doubts()
    assert (doubt.kind, doubt.label) == ("real", "cup") and 0.1 < doubt.probability < 0.9
    assert_allclose(transform(inverse(from_tum(doubt.pose)), np.array([12.2, 1.5, 0])), [2, 0, 0], atol=0.9)
    slam.save(tmp_path / "map.db")
    assert bpda("doubts", tmp_path, "--json") == 0
    (listed,) = json.loads(capsys.readouterr().out)
    assert listed["question"] == f"Is cup {doubt.ids[0]} real?"
    assert_allclose(listed["pose"], doubt.pose, atol=0.05)
    assert load_objects(tmp_path).up == (0, 0, 1)


def test_an_object_that_one_pass_has_missed_is_to_be_looked_for():
    there = np.arange(0, 14, 0.1)
    slam = drive(Slam(), [*there, *there[::-1][:90]], lambda index: CHAIRS[:5] + CHAIRS[5 + (index > 139) :])
    (missed,) = slam.objects.query(near=[13.4, 1.5, 0], limit=1, include_gone=True)
    assert [(doubt.kind, doubt.ids) for doubt in slam.doubts()] == [("there", (missed.id,))]


def test_neighbours_that_were_seen_only_in_turn_may_be_one():
    def seen(index):
        return CHAIRS + [(12.2, "cup")] * (index < 85) + [(12.7, "cup")] * (index > 97)

    slam = drive(Slam(), np.arange(0, 14, 0.1), seen)
    cups = tuple(found.id for found in slam.objects.query("cup"))
    assert ("same", cups) in [
        (question.kind, question.ids) for question in questions(slam._pipeline.mapper, slam.objects)
    ]


def test_under_poor_odometry_an_object_that_the_hypotheses_place_apart_is_to_be_looked_at():
    slam, asked = Slam(Settings(preset="outdoor")), []
    for frame in scenes.ring(40, heading=0.01).recording().frames[:130]:
        slam.update(*frame[:3])
        found = [one for one in questions(slam._pipeline.mapper, slam.objects) if one.kind == "alternative"]
        asked += [(one.probability, slam.objects.query(ids=one.ids)[0].position - one.position) for one in found]
    assert 0.1 < max(chance for chance, _ in asked) < 0.9
    assert_allclose([gap for _, gap in asked], 0, atol=1e-9)


@pytest.mark.slow
def test_following_the_doubts_mends_the_map_sooner_than_another_lap():
    (_, (before, after)), (_, (_, patrolled)) = (patrol.trial(3, follows, [0, 50]) for follows in (True, False))
    assert after < min(before, patrolled)
