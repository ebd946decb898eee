import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from test_cli import NASTY, bpda, contents, table

import benchmark_merging
import scenes
import sites
from bpda import load_objects
from bpda.merging import merge as merging
from bpda.readers.object_list import read_map
from bpda_backend import joining
from bpda_core.geometry import inverse, pose_from, rotation_matrix, transform
from bpda_core.mapfile import load_map, save_map
from bpda_mapping.localisation.matching.network import overlap
from bpda_mapping.localisation.matching.site import Site

needs_shared = pytest.mark.skipif(
    not (benchmark_merging.SHARED / "raw").is_dir(), reason="needs ../shared, whose data may not be redistributed"
)
ELSEWHERE = pose_from([40, -7, 3], rotation_matrix(np.array([0.4, -1.0, 2.0])))


def write_list(path, objects):
    rows = zip(objects.ids, objects.labels, objects.positions.tolist(), strict=True)
    lines = [
        f'{index},"{objects.classes[c].replace(chr(34), chr(34) * 2)}",{x},{y},{z}' for index, c, (x, y, z) in rows
    ]
    path.write_text("\n".join(["id,class,x,y,z", *lines]), "utf-8")
    return path


def summary(out):
    return json.loads((out / "summary.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Two maps of one office. The second run goes the other way, not all round, and its odometry drifts."""
    folder, first = tmp_path_factory.mktemp("runs"), scenes.office(size=6, count=30, laps=1.3)
    path = scenes.route([(6, 0), (0, 0), (0, 8.4), (6, 8.4), (6, 2)], 0.1)
    second = scenes.observe(np.random.default_rng(1), "indoor", path, first.points, first.labels, heading=0.004)
    second = second._replace(odometry=ELSEWHERE @ second.odometry)
    (folder / "config.yaml").write_text("noise: {learnt: true, heading: 0.015}")
    for name, scene in (("a", first), ("b", second)):
        assert (
            bpda("run", scene.write(folder / f"{name}_in"), "--out", folder / name, "--config", folder / "config.yaml")
            == 0
        )
    return folder, first, second


def test_the_sightings_of_one_visit_together_count_as_one(runs):
    stored = load_map(runs[0] / "a")
    stored = replace(stored, settings=stored.settings.replace(noise={"offset": 10.0}))
    sightings = joining._thin(stored, 1.0)[1]
    visits = np.bincount(sightings.rows, (10.0 / sightings.sigmas) ** 2)
    assert_allclose(visits, visits.round(), atol=0.01)
    assert set(visits.round()) <= {1, 2, 3, 4} and len(sightings.rows) > 2 * visits.sum()


def test_two_runs_become_one_map_with_the_ids_of_the_first_and_a_better_path(runs, tmp_path):
    folder, first, second = runs
    before = [contents(folder / name) for name in "ab"]
    assert bpda("merge", folder / "a", folder / "b/map.db", "--out", tmp_path) == 0
    assert [contents(folder / name) for name in "ab"] == before
    a, b, merged = load_map(folder / "a"), load_map(folder / "b"), load_map(tmp_path)
    assert first.score(merged.poses[: len(a.poses)], merged.objects)[1] > 0.95
    for found in a.objects:
        (same,) = merged.objects.query(ids=[found.id])
        assert np.linalg.norm(same.position - found.position) < 0.15
        assert same.count >= found.count
    assert merged.objects.survivors == a.objects.survivors
    assert min(set(merged.objects.ids) - set(a.objects.ids), default=a.next_id) >= a.next_id
    assert second.score(merged.poses[len(a.poses) :], [])[0] < 0.8 * second.score(b.poses, [])[0]
    assert_allclose(merged.poses[0], a.poses[0], atol=1e-3)

    assert merged.segments.tolist() == [0] * len(a.poses) + [1] * len(b.poses)
    joint = {int(row["id"]): int(row["object"]) for row in table(tmp_path / "ids.csv") if row["map"] == "1"}
    assert merged.associations.tolist() == [*a.associations, *(joint.get(index, -1) for index in b.associations)]
    (link,) = summary(tmp_path)["links"]
    assert np.abs(transform(np.array(link["transform"]), b.poses[:, :3, 3]) - second.path[:, :3, 3]).max() < 0.5
    assert link["evidence"] > 20


def test_a_merged_map_can_be_merged_again_in_place_and_with_a_list(runs, tmp_path):
    folder, out = runs[0], tmp_path / "out"
    assert bpda("merge", folder / "a", folder / "b", "--out", out) == 0
    once = load_objects(out)
    assert bpda("merge", out, folder / "b/objects.csv", folder / "a/objects.csv", "--out", out) == 0
    assert [entry["merged"] for entry in summary(out)["maps"]] == [True] * 3
    assert load_objects(out).ids.tolist() == once.ids.tolist()


def test_what_the_later_map_found_gone_is_gone(runs, tmp_path):
    a = load_map(runs[0] / "a")
    absent = np.arange(len(a.objects)) == 3
    later = replace(a.objects, absent=absent, last_seen=a.objects.last_seen + 1000).present()
    save_map(tmp_path / "later.db", replace(a, objects=later))
    assert bpda("merge", runs[0] / "a", tmp_path / "later.db", "--out", tmp_path / "out") == 0
    assert load_objects(tmp_path / "out").including_gone().absent.tolist() == absent.tolist()


def test_a_failed_solver_leaves_the_maps_aligned(runs, monkeypatch):
    def fail(_):
        raise RuntimeError("indeterminate")

    monkeypatch.setattr(merging, "join", fail)
    a = load_map(runs[0] / "a")
    merged = merging.merge([a, load_map(runs[0] / "b")])
    assert "indeterminate" in merged.warnings[0]
    assert_allclose(merged.stored.objects.positions[: len(a.objects)], a.objects.positions)


def test_lists_join_through_each_other_and_a_stranger_is_left_out(tmp_path, capsys):
    rng = np.random.default_rng(0)
    trees, poses = sites.mapped(rng, sites.forest(rng, 60)), [np.eye(4), sites.anywhere(rng), sites.anywhere(rng)]
    trees = replace(trees, classes=(NASTY,))
    parts = [trees.only(np.flatnonzero(np.abs(trees.positions[:, 0] - x) < 14)) for x in (12, 48, 30)]
    parts = [replace(p, positions=transform(inverse(pose), p.positions)) for p, pose in zip(parts, poses, strict=True)]
    parts.append(sites.mapped(rng, sites.forest(rng, 25)))
    paths = [write_list(tmp_path / f"{index}.csv", part) for index, part in enumerate(parts)]
    assert bpda("merge", *paths, "--out", tmp_path / "out") == 0
    found, said = summary(tmp_path / "out"), capsys.readouterr()
    assert [(link["to"], link["from"]) for link in found["links"] if link["overlap"]] == [(0, 2), (1, 2)]
    assert_allclose([entry["transform"] for entry in found["maps"][:3]], poses, atol=1e-4)
    assert found["classes"] == {NASTY: len(trees)}
    assert f"{paths[3]} and {paths[0]} do not overlap" in said.out
    assert f"warning: {paths[3]} is left out" in said.err
    assert "<script>" not in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "text", "ids", "labels"),
    [
        ("a.csv", "Trees\nY;X;Label;ID\n2,5;1;oak;7\n4;3;elm;2\n", [2, 7], ["elm", "oak"]),
        ("a.csv", "id,x [cm],y [cm],z [cm]\nT1,300,400,0\nT2,100,250,0\n", [0, 1], ["object"] * 2),
        ("a.txt", "-1 3 4 0\n2 1 2.5 0\n", [0, 1], ["-1", "2"]),
        ("a.txt", "3 4\n1 2.5\n", [0, 1], ["object"] * 2),
        ("a.yaml", "9:\n- 1.0\n- 2.5\n5: [3, 4]\n", [5, 9], ["object"] * 2),
    ],
)
def test_lists_are_read_as_they_were_saved(tmp_path, name, text, ids, labels):
    (tmp_path / name).write_text(text)
    objects = read_map(tmp_path / name).objects
    assert (objects.ids.tolist(), [found.label for found in objects]) == (ids, labels)
    assert objects.positions.tolist() == [[3, 4, 0], [1, 2.5, 0]]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "", "no objects"),
        ("a.csv", "x,y\n1,nan\n", 'line 2: y is "nan"'),
        ("a.csv", "x,y\n1,1e300\n", "line 2: the object is over"),
        ("a.csv", "id,x,y\n1,0,0\n1,2,2\n", "line 3: id 1 is also on line 2"),
        ("a.csv", "time,x,y,z,class\n1,0,0,1,a\n", "as detections do"),
        ("a.txt", "1 2 3\n", "line 1: 3 values and no header"),
        ("a.txt", "1.5 2 3 1\n", "line 1: the class is 1.5"),
        ("a.yaml", "left: [1, 2, 3, 4]\n", "line 1: expected `id: [x, y]`"),
        ("a.yaml", "1: [[[[", "line 1: expected"),
        ("a.yaml", "1: [2, 3]\n2: [4, 5", "not YAML"),
        ("a.db", "text", "not a map"),
    ],
)
def test_a_bad_list_gets_one_line(tmp_path, capsys, name, text, message):
    (tmp_path / name).write_text(text)
    assert bpda("merge", tmp_path / name, tmp_path / name, "--out", tmp_path / "out") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


def test_one_map_and_the_folder_of_a_run_are_refused(runs, capsys):
    a, before = runs[0] / "a", contents(runs[0] / "a")
    assert bpda("merge", a, "--out", runs[0] / "out") == 2
    assert bpda("merge", a, runs[0] / "b", "--out", a) == 2
    assert "not from an earlier merge" in capsys.readouterr().err
    assert contents(a) == before


@needs_shared
@pytest.mark.parametrize("site", ["indoor", "parking", "forest"])
def test_real_maps_agree_round_their_cycle(site):
    _, metres, degrees = benchmark_merging.slideslam_cycle(site, np.random.default_rng(0))
    assert metres < 0.5
    assert degrees < 2  # the maps are bent, and each two overlap in another place


@needs_shared
def test_part_of_a_cone_track_is_found_in_it_and_in_no_other():
    tracks = [Site(benchmark_merging.cone_track(number, False)) for number in range(1, 4)]
    part = benchmark_merging.part_of(tracks[0].known, np.random.default_rng(0), 25, 0.15)
    own, *others = (overlap(track, Site(part.seen), thorough=True) for track in tracks)
    assert sites.error(own, part) < 0.2
    assert others == [None] * 2


@needs_shared
def test_a_long_loose_fit_along_another_track_is_no_match():
    tracks, rng = [benchmark_merging.cone_track(number, True) for number in range(1, 8)], np.random.default_rng(30)
    parts = [benchmark_merging.part_of(track, rng, 30, 0.2) for track in tracks]
    assert Site(tracks[6]).locate(parts[4].seen, thorough=True) is None
