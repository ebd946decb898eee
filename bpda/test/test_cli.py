import csv
import json
import os
import re
import shutil
import sqlite3
import sys
import time
from contextlib import closing

import gtsam
import numpy as np
import pytest
from mcap.reader import make_reader
from numpy.testing import assert_allclose

import scenes
from bpda import load_objects, load_settings
from bpda.cli import main
from bpda.readers.landmarks import read_landmarks
from bpda.writers import folder

NASTY = '=HYPERLINK("x")</title><script>alert(1)</script>\'; DROP TABLE objects; --[b]'
OBJECTS = 18  # those of the scene's truth, and one that is in view for only three frames
EXACT = ("trajectory.tum", "objects.csv", "associations.csv", "config.yaml", "map.db")


def bpda(*arguments):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as stop:
        patch.setattr(sys, "argv", ["bpda", *map(str, arguments)])
        main()
    return stop.value.code


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def contents(out, names=None):
    return {path.name: path.read_bytes() for path in out.iterdir() if names is None or path.name in names}


@pytest.fixture(scope="module")
def scene():
    return scenes.room(260)


@pytest.fixture(scope="module")
def sequence(scene, tmp_path_factory):
    return scene.write(tmp_path_factory.mktemp("room"))


@pytest.fixture(scope="module")
def result(sequence, tmp_path_factory):
    out = tmp_path_factory.mktemp("result") / "what? #1"
    assert bpda("run", sequence, "--out", out) == 0
    return out


def test_the_result_folder_keeps_its_contract(scene, result):
    assert sorted(contents(result)) == sorted(folder.FILES)
    path, summary = np.loadtxt(result / "trajectory.tum"), json.loads((result / "summary.json").read_text())
    assert_allclose(path[:, 0], scene.times)
    assert_allclose(path[0, 1:4], scene.odometry[0, :3, 3], atol=1e-5)
    objects, associations = table(result / "objects.csv"), table(result / "associations.csv")
    assert list(objects[0])[:5] == ["id", "class", "x", "y", "z"]
    assert [int(row["detection"]) for row in associations] == list(range(len(scene.sightings)))
    assert {row["object"] for row in associations} == {"", *(row["id"] for row in objects)}
    assert (summary["keyframes"], summary["objects"], summary["preset"]) == (260, OBJECTS, "indoor")
    for stage in ("total", "front_end"):
        assert set(summary["timing_ms"][stage]) == {"mean", "p99", "max"}


def test_the_same_input_gives_the_same_output_and_its_config_gives_the_same_map(sequence, result, tmp_path):
    assert bpda("run", sequence, "--out", tmp_path / "again") == 0
    assert contents(tmp_path / "again", EXACT) == contents(result, EXACT)
    assert bpda("run", sequence, "--out", tmp_path / "config", "--config", result / "config.yaml") == 0
    assert contents(tmp_path / "config", ["config.yaml"]) == contents(result, ["config.yaml"])
    before, after = (load_objects(out).positions for out in (result, tmp_path / "config"))
    assert len(before) == len(after)
    assert np.linalg.norm(before[:, None] - after, axis=2).min(1).max() < 0.05


def test_associations_follow_the_order_of_the_input(sequence, result, tmp_path):
    shutil.copytree(sequence, tmp_path / "in")
    header, *rows = (sequence / "detections.csv").read_text().splitlines()
    order = sorted(range(len(rows)), key=lambda i: -float(rows[i].split(",")[0]))
    (tmp_path / "in/detections.csv").write_text("\n".join([header, "5,1,1,1,chair,1", *(rows[i] for i in order)]))
    assert bpda("run", tmp_path / "in", "--out", tmp_path / "out") == 0
    before, after = ([row["object"] for row in table(out / "associations.csv")] for out in (result, tmp_path / "out"))
    assert after == ["", *(before[i] for i in order)]


def test_the_recording_holds_the_map_and_every_pose(result):
    with (result / "run.mcap").open("rb") as file:
        messages = [(schema.name, channel.topic) for schema, channel, _ in make_reader(file).iter_messages()]
    assert messages.count(("foxglove.FrameTransform", "/tf")) == 2 * 260
    layout = json.loads((result / "foxglove.json").read_text())
    assert {topic for _, topic in messages} == {"/tf", *layout["configById"]["3D!near"]["topics"]} - {"/room"}


def test_the_report_draws_every_object_and_fetches_nothing(result):
    page = (result / "report.html").read_text("utf-8")
    assert page.count("<ellipse") == len(table(result / "objects.csv"))
    assert not re.search(r"https?:|src=|@import|url\(", page)


def test_objects_json_is_what_query_prints(result, capsys):
    assert bpda("query", result, "--json") == 0
    exported, rows = json.loads((result / "objects.json").read_text()), table(result / "objects.csv")
    assert exported == json.loads(capsys.readouterr().out)
    assert_allclose(
        [[one[axis] for axis in "xyz"] for one in exported],
        [[float(row[axis]) for axis in "xyz"] for row in rows],
        atol=1e-4,
    )
    assert bpda("query", result, "--id", rows[2]["id"], "--gone") == 0
    header, line = (line.split() for line in capsys.readouterr().out.splitlines())
    assert (header[-2:], line[0], line[-2]) == (["gone", "last_seen"], rows[2]["id"], "False")


def test_gtsam_reads_the_graph_and_its_optimum_is_our_estimate(scene, result):
    graph, values = gtsam.readG2o(str(result / "graph.g2o"), True)
    path, objects = np.loadtxt(result / "trajectory.tum")[:, 1:4], load_objects(result)
    keys = [gtsam.symbol("l", 1000 + found.id) for found in objects]
    assert_allclose([values.atPose3(i).translation() for i in range(260)], path, atol=1e-5)
    assert_allclose([values.atPoint3(key) for key in keys], objects.positions, atol=1e-6)
    steps = [factor for factor in map(graph.at, range(graph.size())) if isinstance(factor, gtsam.BetweenFactorPose3)]
    noise, length = load_settings(result / "config.yaml").noise, np.linalg.norm(steps[0].measured().translation())
    assert len(steps) == 259
    assert_allclose(np.diag(steps[0].noiseModel().covariance())[3:], noise.translation**2 * length, rtol=0.2)

    lines = [line.split() for line in (result / "graph.g2o").read_text().splitlines() if line.startswith("EDGE_SE3_T")]
    assert len(lines) == json.loads((result / "summary.json").read_text())["associated"]
    for _, pose, found, _, *numbers in lines if graph.size() == len(steps) else ():  # before 4.3.0, it skips these
        point, noise = np.array(numbers[:3], float), gtsam.noiseModel.Diagonal.Sigmas([0.03, 0.03, 0.1])
        bearing, key = gtsam.Unit3(point), gtsam.symbol("l", int(found))
        graph.add(gtsam.BearingRangeFactor3D(int(pose), key, bearing, np.linalg.norm(point), noise))
    graph.add(gtsam.NonlinearEqualityPose3(0, values.atPose3(0)))
    best = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
    assert_allclose([best.atPose3(i).translation() for i in range(260)], path, atol=0.15)
    assert len(set(read_landmarks(result / "graph.g2o").true_ids)) == OBJECTS


def test_live_poses_and_weights_follow_the_input(scene, result):
    assert_allclose(np.loadtxt(result / "live.tum")[:, :4], np.loadtxt(result / "trajectory.tum")[:, :4], atol=0.3)
    rows = table(result / "weights.csv")
    assert_allclose([float(row["time"]) for row in rows], scene.times[[frame for frame, *_ in scene.sightings]])
    assert 0.9 < np.median([float(row["weight"]) for row in rows if row["weight"]]) <= 1


def test_query_filters_by_class_and_distance(result, capsys):
    objects = table(result / "objects.csv")
    target = next(row for row in objects if row["class"] == "table")
    assert bpda("query", result / "map.db", "--class", "table", "--json") == 0
    assert [row["id"] for row in json.loads(capsys.readouterr().out)] == [
        int(r["id"]) for r in objects if r["class"] == "table"
    ]
    assert bpda("query", result, "--near", *(target[axis] for axis in "xyz"), "--within", 0.1) == 0
    _, line = capsys.readouterr().out.splitlines()
    assert line.split()[:2] == [target["id"], "table"]


def test_class_names_stay_text(scene, tmp_path, capsys):
    scene.write(tmp_path / "in")
    detections = tmp_path / "in/detections.csv"
    detections.write_text(
        detections.read_text().replace("chair", '"' + NASTY.replace('"', '""') + '"').replace("table", "-1")
    )
    assert bpda("run", tmp_path / "in", "--out", tmp_path / "out", "--method", "paper") == 0
    assert "<script>alert" not in (tmp_path / "out/report.html").read_text("utf-8")
    assert {row["class"] for row in table(tmp_path / "out/objects.csv")} == {"'" + NASTY, "-1"}
    assert {row["class"] for row in json.loads((tmp_path / "out/objects.json").read_text())} == {NASTY, "-1"}
    with closing(sqlite3.connect(tmp_path / "out/map.db")) as database:
        assert set(database.execute("SELECT name FROM classes")) == {(NASTY,), ("-1",)}
    with (tmp_path / "out/run.mcap").open("rb") as file:
        assert all(NASTY.encode() in message.data for *_, message in make_reader(file).iter_messages(["/labels"]))
    capsys.readouterr()
    assert bpda("query", tmp_path / "out", "--class", NASTY, "--json") == 0
    assert {row["class"] for row in json.loads(capsys.readouterr().out)} == {NASTY}


def test_a_run_on_a_map_says_so_and_draws_and_exports_odometry_without_its_reset(scene, result, tmp_path, capsys):
    odometry = np.concatenate([scene.odometry[:200], np.linalg.inv(scene.odometry[200]) @ scene.odometry[200:]])
    source, out = scene._replace(odometry=odometry).write(tmp_path / "in"), tmp_path / "out"
    assert bpda("run", source, "--out", out, "--map", result, "--config", result / "config.yaml") == 0
    assert "Localised in the given map; 0 of its objects are gone" in capsys.readouterr().out
    points = re.search(r'id="odometry" points="(.*?)"', (out / "report.html").read_text("utf-8"))[1]
    assert np.abs(np.diff(np.array([point.split(",") for point in points.split()], float), axis=0)).max() < 0.3
    lines = [line.split() for line in (out / "graph.g2o").read_text().splitlines() if line.startswith("EDGE_SE3:")]
    assert np.abs(np.array([line[3:6] for line in lines], float)).max() < 0.3


def test_no_detections_give_the_odometry_and_a_warning(scene, tmp_path, capsys):
    assert bpda("run", scene._replace(sightings=[]).write(tmp_path / "in"), "--out", tmp_path / "out") == 0
    assert "warning: there are no detections" in capsys.readouterr().err
    assert_allclose(np.loadtxt(tmp_path / "out/trajectory.tum")[:, 1:4], scene.odometry[:, :3, 3], atol=1e-4)
    assert len(load_objects(tmp_path / "out")) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run nowhere --out {out}", "nowhere: does not exist"),
        ("run {sequence}", "--out"),
        ("run {sequence} --out {out} --preset space", "--preset is 'space', expected indoor or outdoor"),
        ("run {sequence} --out {out} --config bad.yaml", "bad.yaml line 1: unknown setting speed"),
        ("run {sequence} --out {out} --config {out}/config.yaml --method paper", "its method is bpda"),
        ("run {sequence} --out bad.yaml", "bad.yaml: cannot be written"),
        ("run {sequence} --out mine", "holds objects.csv, which is not from an earlier run"),
        ("run bad.yaml --out {out}", "is no bag and has no landmarks; if it is odometry, add --detections FILE"),
        ("run mine --out {out}", "has no odometry.tum and no detections.csv, but objects.csv"),
        ("run {sequence} --out {out} --camera /image", "is a sequence, to which --camera does not apply"),
        ("run {sequence} --out {out} --encoding zip", "--encoding is 'zip'"),
        ("run {sequence} --out {out} --time-unit h", "--time-unit is 'h'"),
        ("run {sequence} --out {out} --box-fit 640", "--box-fit is '640'"),
        ("query bad.yaml", "bad.yaml: not a map"),
        ("query nothing.db", "nothing.db: no such file"),
        ("query newer.db", "map format 3"),
        ("query {out} --within 1", "--within needs --near"),
        ("query {out} --near 0 nan 0", "near is"),
    ],
)
def test_bad_input_gets_status_2_and_one_line_and_harms_nothing(
    sequence, result, tmp_path, monkeypatch, capsys, arguments, message
):
    monkeypatch.chdir(tmp_path)
    out = shutil.copytree(result, tmp_path / "out")
    (tmp_path / "bad.yaml").write_text("speed: 3\n")
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/objects.csv").write_text("precious")
    with closing(sqlite3.connect(shutil.copy(result / "map.db", "newer.db"))) as database:
        database.execute("PRAGMA user_version = 3")
    assert bpda(*(word.format(out=out, sequence=sequence) for word in arguments.split())) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert contents(out) == contents(result)


def test_a_result_whose_map_was_updated_since_keeps_that_map_when_it_is_replaced(sequence, result, tmp_path):
    out = shutil.copytree(result, tmp_path / "out")
    assert bpda("run", sequence, "--out", out, "--method", "paper") == 0
    assert [*out.glob("*.db")] == [out / "map.db"]
    updated = (result / "map.db").read_bytes()
    (out / "map.db").write_bytes(updated)
    os.utime(out / "map.db", (time.time() + 1,) * 2)
    assert bpda("run", sequence, "--out", out, "--method", "paper") == 0
    assert [path.read_bytes() for path in out.glob("map-*.backup.db")] == [updated]


def test_a_failure_while_writing_leaves_the_earlier_result_whole(sequence, result, tmp_path, monkeypatch, capsys):
    def full(*_):
        raise OSError(28, "No space left on device")

    out = shutil.copytree(result, tmp_path / "out")
    monkeypatch.setattr(folder, "write_mcap", full)
    assert bpda("run", sequence, "--out", out, "--method", "paper") == 1
    assert "No space left" in capsys.readouterr().err
    assert contents(out) == contents(result)
