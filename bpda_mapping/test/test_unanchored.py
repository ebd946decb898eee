from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sites
from bpda_core.geometry import inverse, pose_from, rotation_matrix, transform
from bpda_mapping.localisation.matching import trial as trials
from bpda_mapping.localisation.matching.network import arrange
from bpda_mapping.localisation.matching.site import Hint, Match, Site
from bpda_mapping.localisation.matching.team import Team
from bpda_mapping.localisation.matching.trial import Agreement, Guess, trial

UP = np.array([0.0, 0.0, 1.0])
KINDS = [(sites.office, 20, 0.2), (sites.car_park, 50, 0.1), (sites.forest, 25, 0.2)]


def moved(objects, pose):
    return replace(objects, positions=transform(pose, objects.positions))


@pytest.mark.parametrize(("make", "count", "changed"), KINDS)
def test_a_walk_is_found_in_its_own_site_and_in_no_other(make, count, changed):
    for rng in map(np.random.default_rng, range(3)):
        place = make(rng)
        walk = sites.walk(rng, place, count, changed)
        match = Site(sites.mapped(rng, place)).locate(walk.seen)
        assert sites.error(match, walk) < 0.5
        assert len(match.pairs) > count / 2
        assert (match.pairs[:, 0] == match.pairs[:, 1]).mean() > 0.9
        assert sites.first_match(Site(sites.mapped(rng, make(rng))), walk, step=count // 3)[0] is None


@pytest.mark.parametrize("seed", range(3))
def test_a_match_is_followed_back_across_a_drive_with_nothing_in_view(seed):
    rng = np.random.default_rng(seed)
    place = sites.car_park(rng, aisles=5, full=0.7)
    x, y = place.points[:, :2].T
    aisles = [np.flatnonzero((np.abs(y - lane) < 6) & (rng.random(len(y)) < 0.9)) for lane in (0, 72)]
    rows = np.concatenate([aisles[0][np.argsort(x[aisles[0]])], aisles[1][np.argsort(-x[aisles[1]])]])
    points = place.points[rows] + rng.normal(0, place.noise, (len(rows), 3))
    points[: len(aisles[0]), 0] -= 2.0  # drift of most of a bay
    seen = sites.constellation(points, place.labels[rows], place.noise, rows)
    latest = Match(np.eye(4), np.column_stack([aisles[1], aisles[1]]), 20.0, 0.15, 0.1)
    pairs = Site(sites.mapped(rng, place)).extend(latest, seen).pairs
    assert (pairs[:, 0] == pairs[:, 1]).all()
    assert len(pairs) > 0.9 * len(rows)


def test_a_site_with_two_equal_halves_is_undecided():
    rng = np.random.default_rng(0)
    place = sites.forest(rng, 50)
    site = Site(sites.constellation(np.vstack([place.points, place.points + 200 * np.eye(3)[0]]), noise=0.1))
    assert site.locate(sites.walk(rng, place, 25).seen) is None


@pytest.mark.parametrize("noise", [0.0, 0.04])
def test_cars_that_stand_exactly_in_their_bays_are_told_by_the_empty_ones(noise):
    rng = np.random.default_rng(0)
    ours, theirs = (sites.car_park(rng, 2, askew=(0, 0))._replace(noise=noise) for _ in range(2))
    site = Site(sites.mapped(rng, ours))
    assert_allclose(site.locate(sites.mapped(rng, ours)).known_from_seen, np.eye(4), atol=0.1)
    assert site.locate(sites.mapped(rng, theirs)) is None


def test_rows_count_as_rows_where_gaps_hide_their_pattern(monkeypatch):
    monkeypatch.setattr(trials, "REPEATING", np.inf)
    rng = np.random.default_rng(0)
    ours, theirs = (sites.mapped(rng, sites.car_park(rng, 1)) for _ in range(2))
    group, guess = np.arange(16), Guess(np.eye(4), 1e-4 * np.eye(6))
    verdict = trial(ours, theirs, group, guess, Agreement(0.2**2, 0.1**2, 0.8), first=False)
    assert len(verdict.pairs) > 6
    assert verdict.evidence < 0


def test_a_perfect_grid_is_never_recognised():
    rng, grid = np.random.default_rng(0), 3.0 * np.indices((12, 12, 1)).reshape(3, -1).T
    known, seen = (sites.constellation(grid + rng.normal(0, 0.03, grid.shape)) for _ in range(2))
    assert Site(known).locate(seen.only(sites.stretch(rng, grid, 40)), thorough=True) is None


def test_a_right_hint_saves_objects_and_a_wrong_one_misleads_nobody():
    rng = np.random.default_rng(1)
    place = sites.forest(rng)
    site, walk = Site(sites.mapped(rng, place)), sites.walk(rng, place, 25)
    few = sites.first_match(site, walk)[1].seen
    few = few.only(np.arange(len(few) - 1))
    right = Hint(walk.known_from_seen, few.positions[-1], 1.0, 0.2)
    wrong = right._replace(known_from_seen=pose_from([5.4, 18, 0], np.eye(3)) @ walk.known_from_seen)
    assert sites.error(site.locate(few, right), walk._replace(seen=few, places=walk.places[: len(few)])) < 0.5
    assert site.locate(few, wrong) is None
    assert sites.error(site.locate(walk.seen, wrong), walk) < 0.5


def test_a_mirror_image_is_another_site():
    rng = np.random.default_rng(0)
    office = sites.mapped(rng, sites.office(rng, 20))
    assert Site(office).locate(replace(office, positions=office.positions * [-1, 1, 1]), thorough=True) is None
    plan = replace(sites.mapped(rng, sites.forest(rng, 40)), up=UP)
    assert Site(plan).locate(replace(plan, positions=plan.positions * [-1, 1, 1])) is None


def test_a_bent_map_is_paired_from_end_to_end():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, [300, 15, 1], (250, 3))
    bent = points + np.outer(points[:, 0] ** 2, [0, 2e-4, 0]) + rng.normal(0, 0.05, points.shape)
    bent[:, 0] -= 4e-4 * points[:, 0] * points[:, 1]
    match = Site(sites.constellation(points)).locate(moved(sites.constellation(bent), sites.anywhere(rng)))
    assert (match.pairs[:, 0] == match.pairs[:, 1]).sum() > 235
    assert match.rms > 1  # no rigid motion would have paired them


@pytest.mark.parametrize(("scale", "origin"), [(0.02, 0.0), (1.0, 5e6)])
def test_objects_that_fill_a_volume_are_found_at_any_scale_and_under_other_names(scale, origin):
    rng = np.random.default_rng(0)
    points, pose = scale * rng.uniform(0, 10, (60, 3)), sites.anywhere(rng)
    seen = moved(sites.constellation(points[:20], ["Box"] * 20), pose)
    match = Site(sites.constellation(points + origin, rng.choice(["a", "b"], 60))).locate(seen)
    assert_allclose(transform(match.known_from_seen, seen.positions), points[:20] + origin, atol=1e-5, rtol=0)


def test_a_straight_row_needs_the_up_axes():
    rng = np.random.default_rng(0)
    row = sites.constellation(np.outer(rng.uniform(1, 8, 30).cumsum(), [1, 0, 0]) + rng.normal(0, 0.002, (30, 3)))
    assert Site(row).locate(row.only(np.arange(5, 25))) is None  # it could be rolled by any angle
    turn = pose_from([3, 4, 0], rotation_matrix(UP))
    match = Site(replace(row, up=UP)).locate(replace(moved(row.only(np.arange(5, 25)), turn), up=UP))
    assert_allclose(match.known_from_seen, inverse(turn), atol=0.01)


@pytest.mark.parametrize("points", [np.zeros((0, 3)), np.eye(3), np.zeros((50, 3)), np.tile(np.eye(3), (9, 1))])
def test_too_few_places_are_no_match(points):
    few, many = sites.constellation(points), sites.constellation(np.random.default_rng(0).uniform(0, 3, (30, 3)))
    assert [Site(known).locate(seen) for known, seen in ((few, few), (few, many), (many, few))] == [None] * 3


def test_a_link_that_does_not_close_its_cycle_is_dropped():
    objects = sites.constellation(np.random.default_rng(0).uniform(0, 20, (10, 3)))

    def link(x, evidence):
        return Match(pose_from([x, 0, 0], np.eye(3)), np.tile(objects.ids, (2, 1)).T, evidence, 0.1, 0.1)

    network = arrange([objects] * 4, {(0, 1): link(5, 50), (1, 2): link(7, 60), (0, 2): link(30, 10)})
    assert {index: pose[0, 3] for index, pose in network.first_from.items()} == {0: 0, 1: 5, 2: 12}
    assert network.contradicted == [(0, 2)]


def test_a_team_places_a_robot_through_another_follows_it_and_drops_it_when_it_starts_afresh():
    rng = np.random.default_rng(0)
    trees, poses = sites.mapped(rng, sites.forest(rng, 60)), [np.eye(4), sites.anywhere(rng), sites.anywhere(rng)]
    parts = [trees.only(np.flatnonzero(np.abs(trees.positions[:, 0] - x) < 13)) for x in (12, 28, 44)]
    maps, team = [moved(part, inverse(pose)) for part, pose in zip(parts, poses, strict=True)], Team(3)
    assert list(team.update({0: maps[0], 2: maps[2]})[0].first_from) == [0]
    assert_allclose(team.update({1: maps[1]})[0].first_from[2], poses[2], atol=1e-4)
    corrected = pose_from([0.5, 0, 0], np.eye(3))
    assert_allclose(
        team.update({2: moved(maps[2], corrected)})[0].first_from[2], poses[2] @ inverse(corrected), atol=1e-4
    )
    assert list(team.update({2: sites.mapped(rng, sites.forest(rng, 60))})[0].first_from) == [0, 1]
