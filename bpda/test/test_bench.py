import json
import os
import subprocess
import sys

import numpy as np
import pytest
from test_cli import bpda, contents, table

import scenes
from bpda import Detection, Settings, Slam
from bpda.bench.simulation import SCENARIOS, simulate
from bpda.bench.studies import STUDIES
from bpda.bench.tables import Group, interval, leaders
from bpda.bench.trials import Trial, attempt
from bpda_core.geometry import inverse, transform
from bpda_core.settings import BASELINES


@pytest.mark.parametrize(
    ("name", "extent", "count", "classes"),
    [
        ("figure-eight", (8, 6), 30, 6),
        ("outdoor-loop", (80, 80), 9, 3),
        ("complex-urban", (190, 155), 145, 6),
        ("victoria-park", (280, 246), 151, 5),
        ("city10000", (105, 105), 120, 6),
    ],
)
def test_a_scenario_is_the_papers_and_has_the_noise_that_it_states(name, extent, count, classes):
    run, scenario = simulate(name, 0), SCENARIOS[name]
    path, objects, owners, *_ = run.truth
    assert np.ptp(path.poses[:, :2, 3], axis=0) == pytest.approx(extent, rel=0.05)
    assert (len(objects.ids), len(set(objects.labels))) == (count, classes)
    real = owners >= 0
    true = transform(inverse(path.poses[run.frames[real]]), objects.positions[owners[real]])
    assert np.linalg.norm(true, axis=1).max() == pytest.approx(scenario.reach, rel=0.01)
    assert (run.positions[real] - true).std() == pytest.approx(scenario.sigma, rel=0.05)
    assert (run.labels[real] != objects.labels[owners[real]]).mean() == pytest.approx(0.1, abs=0.03)


def test_a_seed_gives_the_same_files_and_only_a_simulation_is_replaced(tmp_path, capsys):
    for folder, seed in (("a", 2), ("a", 1), ("b", 1), ("c", 2)):
        assert bpda("simulate", "outdoor-loop", "--seed", seed, "--out", tmp_path / folder) == 0
    a, b, c = (contents(tmp_path / folder, ("odometry.tum", "detections.csv")) for folder in "abc")
    assert a == b != c
    assert bpda("simulate", "outdoor-loop", "--out", tmp_path) == 2
    assert bpda("simulate", "moon", "--out", tmp_path / "d") == 2
    assert "expected one of figure-eight" in capsys.readouterr().err


@pytest.mark.slow
def test_evaluate_scores_the_files_of_a_run_as_the_benchmark_scores_it(tmp_path, capsys):
    sequence, out = tmp_path / "in", tmp_path / "out"
    bpda("simulate", "figure-eight", "--out", sequence)
    assert bpda("run", sequence, "--out", out, "--method", "nearest", "--config", sequence / "truth/noise.json") == 0
    capsys.readouterr()
    assert bpda("evaluate", out, sequence, "--json") == 0
    printed, direct = json.loads(capsys.readouterr().out), attempt(Trial("figure-eight", 0, "nearest", "known"))
    assert {"ate", "live_ate", "f1", "entropy", "inside_95", "false_closures", "brier"} <= printed.keys()
    for name in printed.keys() - {"classes", "reliability"}:
        assert printed[name] == pytest.approx(direct[name], abs=1e-3), name

    assert bpda("evaluate", out, sequence / "truth/trajectory.tum") == 0
    assert f"ATE {direct['ate']:.3f} m" in capsys.readouterr().out
    assert bpda("evaluate", out, out / "objects.csv", "--radius", 0.01) == 0
    assert "F1 1.000" in capsys.readouterr().out
    (sequence / "truth/associations.csv").write_text("detection,object\n0,1\n")
    for result, truth, cause in (
        (out, sequence, "the truth 1"),
        (out, tmp_path, "nothing"),
        (tmp_path, out, "holds no"),
    ):
        assert bpda("evaluate", result, truth) == 2
        assert cause in capsys.readouterr().err


@pytest.mark.parametrize("method", BASELINES)
def test_every_baseline_maps_a_room(method):
    if method.startswith("stonesoup"):
        pytest.importorskip("stonesoup")
    scene = scenes.office(size=3, count=10, laps=1.1)
    slam = scene.play(Settings(method=method))
    ate, f1 = scene.score(slam.smooth().poses, slam.objects)
    assert ate < 0.1
    assert f1 > 0.8
    assert len(slam.associations) == len(scene.sightings)


@pytest.mark.parametrize(("hypotheses", "right"), [(1, False), (4, True)])
def test_a_second_hypothesis_wins_when_later_objects_bear_it_out(hypotheses, right):
    """Back from a blind walk, odometry is 1.2 m off, and the first thing seen is nearer to its neighbour's place."""
    points = np.array([[5, 0, 0], [5, 2, 0], [3, -4, 0], [7, -3, 0], [2, 5, 0]], float)
    noise = {"learnt": True, "translation": 0.15, "heading": 1e-5, "turn": 1e-5, "tilt": 1e-5}
    slam = Slam(Settings(method="mh-isam2", noise=noise, calibration={"doubt": 0}, baseline={"hypotheses": hypotheses}))
    walk = [(0, 0, 5)] * 5 + [(-20, 0, 0), (0, -1.2, 1)] + [(0, -1.2, 5)] * 5
    for time, (x, y, count) in enumerate(walk):
        seen = points[1:2] if count == 1 else points[:count]
        slam.update(time, [x, y, 0, 0, 0, 0, 1], [Detection(point, "post") for point in seen])
    assert (len(slam.objects) == 5 and abs(slam.smooth().poses[-1, 1, 3]) < 0.1) == right


@pytest.mark.slow
def test_the_default_is_calibrated_and_keeps_like_streets_apart():
    figures = attempt(Trial("complex-urban", 3, "bpda", "preset"))
    assert (figures["false_closures"], figures["f1"]) == (0, 1)
    assert figures["inside_95"] >= 0.9
    assert figures["calibration_error"] < 0.02


@pytest.mark.slow
def test_a_corner_taken_in_one_step_is_no_jump_of_odometry():
    figures = attempt(Trial("city10000", 0, "bpda", "preset"))
    assert figures["ate"] < 0.5
    assert figures["f1"] == 1


def test_every_trial_of_every_study_has_valid_settings():
    for study in STUDIES.values():
        for cell in study.cells(study.scenarios[0], 0, study.methods):
            assert cell.trial.settings({"preset": "outdoor"}).method == cell.trial.method


def test_a_tie_is_judged_seed_by_seed():
    assert interval([1, 2, 3]) == pytest.approx((2, 4.3027 / 3**0.5), rel=1e-4)
    runs = {"best": [1, 5, 9], "always worse": [1.1, 5.1, 9.1], "now and then": [0.9, 5.3, 8.9]}
    groups = [Group("s", name, None, {i: {"ate": x} for i, x in enumerate(ates)}) for name, ates in runs.items()]
    assert [group.variant for group in leaders(groups, "ate")] == ["best", "now and then"]


@pytest.mark.slow
def test_a_study_resumes_after_an_interruption_and_reports_a_failure(tmp_path, monkeypatch, capsys):
    runner = pytest.importorskip("bpda.bench.runner")
    attempts = []

    def counted(trial, learnt):
        attempts.append(trial.seed)
        if len(attempts) == 2:
            raise KeyboardInterrupt
        if len(attempts) == 4:
            raise ValueError("out of luck")
        return attempt(trial, learnt)

    monkeypatch.setattr(runner, "attempt", counted)
    command = ["bench", "comparison", "--scenario", "outdoor-loop", "--method", "bpda-live", "--seeds", 3, "--jobs", 1]
    assert bpda(*command, "--out", tmp_path) != 0
    with (tmp_path / "trials.jsonl").open("a") as log:
        log.write('{"key": "cut off')
    assert bpda(*command, "--out", tmp_path) == 1
    assert "out of luck" in capsys.readouterr().err
    assert "(1 failed)" in (tmp_path / "comparison.md").read_text()
    assert bpda(*command, "--out", tmp_path) == 0
    assert attempts == [0, 1, 1, 2, 2]
    ates = [float(row["ate"]) for row in table(tmp_path / "comparison.csv")]
    mean = next(row for row in table(tmp_path / "comparison-means.csv") if row["figure"] == "ate")
    assert (len(ates), float(mean["mean"]), float(mean["ci95"])) == pytest.approx((3, *interval(ates)))
    assert (tmp_path / "comparison.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.skipif("BPDA_OWN_NETWORK" not in os.environ, reason="needs the private network of test/ros/run")
@pytest.mark.slow
def test_a_dask_cluster_gives_the_results_of_one_process(tmp_path):
    pytest.importorskip("distributed")

    def results(name):
        entries = map(json.loads, (tmp_path / name / "trials.jsonl").read_text().splitlines())
        return {e["key"]: {k: v for k, v in e["figures"].items() if not k.endswith("ms")} for e in entries}

    study = ["bench", "comparison", "--scenario", "figure-eight", "--seeds", "2", "--method", "bpda"]
    assert bpda(*study, "--out", tmp_path / "one", "--jobs", 1) == 0
    on_dask = [sys.executable, "-m", "bpda", *study, "--out", tmp_path / "dask", "--backend", "dask"]
    said = subprocess.run(on_dask, check=True, capture_output=True, text=True).stderr
    assert len(results("one")) == 2 and results("dask") == results("one")
    assert "Traceback" not in said and "Warning" not in said
