"""Open-vocabulary detectors, whose labels wander."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from test_cli import bpda

import scenes
from asking import reworded
from bpda import Slam, load_objects
from bpda_core.beliefs import KEPT, every_label, synonyms

FRAMES = scenes.office(size=5, count=22, laps=1.2).recording().frames


def wandering(seed, strays=0.0):
    rng = np.random.default_rng(seed)
    return reworded(FRAMES, lambda c: f"{c} {rng.integers(4)}" if rng.random() >= strays else f"x{rng.integers(10**6)}")


def played(frames, slam=None):
    slam = slam or Slam()
    for frame in frames:
        slam.update(*frame[:3])
    return slam


def kinds(objects):
    return sorted(found.label.split()[0] for found in objects)


def classes_of(votes):
    votes = np.array(votes, float)
    return synonyms(every_label(votes), votes, votes.argmax(1), np.arange(votes.shape[1])).tolist()


@pytest.fixture(scope="module")
def clean():
    return kinds(played(FRAMES).objects)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    paths = [tmp_path_factory.mktemp("wandering") / "map.db" for _ in range(2)]
    for seed, path in enumerate(paths):
        played(wandering(seed, 0.2)).save(path)
    return paths


def test_one_thing_stays_one_object_with_one_name(clean):
    frames = wandering(0)
    slam, names = played(frames[:100]), set()
    for frame in frames[100:]:
        slam.update(*frame[:3])
        names |= {(one.id, one.label) for one in slam.objects if one.count > 10}
    assert len(names) <= len(dict(names)) + 1  # the first plant is named before its synonyms are known
    assert kinds(slam.objects) == clean
    assert len({found.label for found in slam.objects}) == len(set(clean))


def test_a_map_of_very_many_labels_keeps_a_few_for_each_object_and_can_be_gone_on_from(stored, clean):
    objects = load_objects(stored[0])
    assert len(objects.classes) > 150 and kinds(objects) == clean
    assert all(len(found.belief) <= KEPT and sum(found.belief.values()) == pytest.approx(1) for found in objects)
    with closing(sqlite3.connect(stored[0])) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (2,)
    slam = played(wandering(2, 0.2)[60:], Slam(map=stored[0]))
    assert slam.localised
    assert [(one.id, one.label) for one in slam.objects] == [(one.id, one.label) for one in objects]


def test_maps_that_chose_different_synonyms_merge(stored, clean, tmp_path):
    first, second = ({found.label for found in load_objects(path)} for path in stored)
    assert first != second
    assert bpda("merge", *stored, "--out", tmp_path) == 0
    assert kinds(load_objects(tmp_path)) == clean


def test_a_query_for_a_synonym_says_what_the_objects_go_by(stored, capsys):
    names = {found.label for found in load_objects(stored[0]) if found.label.startswith("chair")}
    assert bpda("query", stored[0], "--class", min({f"chair {k}" for k in range(4)} - names)) == 0
    assert f"go by {names.pop()}" in capsys.readouterr().err


def test_errors_of_a_closed_vocabulary_make_no_synonyms():
    assert classes_of([[90, 10], [10, 90]]) == classes_of([[90, 10]] * 9) == [0, 1]
    assert classes_of([[50, 45], *[[99, 0]] * 9]) == [0, 1]
    assert classes_of([[50, 45], [60, 30]]) == [0, 0]
