import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bpda.bench.metrics import ate, evaluate, paired, rpe
from bpda.bench.simulation import simulate
from bpda.bench.truth import Objects, Outcome, Path3D, Truth
from bpda_core.errors import InputError
from bpda_core.geometry import pose_from, rotation_matrix, transform

NOTHING = Outcome(None, None, None, None, None, None)
LINE = Path3D(np.arange(11.0), pose_from([[x, x * x / 20, 0] for x in range(11)], np.eye(3)))
ELSEWHERE = pose_from([40, -7, 3], rotation_matrix(np.array([0.3, -0.2, 1.9])))


def objects(positions, labels, **rest):
    return Objects(np.arange(len(labels)), np.reshape(positions, (-1, 3)).astype(float), np.array(labels, str), **rest)


def test_ate_and_rpe_agree_with_evo(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))  # it writes its settings there
    metrics = pytest.importorskip("evo.core.metrics")
    from evo.core.trajectory import PosePath3D

    run = simulate("outdoor-loop", 0)
    estimate, true = ELSEWHERE @ run.odometry, run.truth.path.poses
    pair = PosePath3D(poses_se3=list(true)), PosePath3D(poses_se3=list(estimate))
    pair[1].align(pair[0])
    theirs, relation = [], metrics.PoseRelation
    for metric in (metrics.APE(), metrics.RPE(relation.translation_part), metrics.RPE(relation.rotation_angle_deg)):
        metric.process_data(pair)
        theirs.append(metric.get_statistic(metrics.StatisticsType.rmse))
    assert [ate(estimate, true)[0], *rpe(estimate, true)] == pytest.approx(theirs, rel=1e-6)


def test_paths_are_compared_at_the_times_of_the_sparser_and_not_across_a_gap():
    times = np.concatenate([np.arange(0.55, 4, 0.1), np.arange(6.55, 20, 0.1)])
    dense = Path3D(times, pose_from(np.outer(times, [1, 0, 0]), np.eye(3)))
    for sparse, other in (paired(LINE, dense), paired(dense, LINE)[::-1]):
        assert sparse[:, 0, 3].tolist() == [1, 2, 3, 7, 8, 9, 10]
        assert other[:, 0, 3] == pytest.approx(sparse[:, 0, 3])
    with pytest.raises(InputError, match="fewer than 3 poses"):
        paired(LINE, LINE._replace(times=LINE.times + 1e9))


def test_a_map_is_scored_by_class_in_the_frame_that_aligns_the_paths():
    real = objects([[0, 2, 0], [5, 2, 0], [9, 9, 0]], ["chair", "chair", "table"])
    places = [[0.3, 2, 0], [0, 2.1, 0], [5, 2, 0], [9, 9, 0], [7, 7, 7]]
    found = objects(
        transform(ELSEWHERE, np.array(places, float)),
        ["chair", "chair", "table", "table", "dog"],
        covariances=np.multiply.outer([1, 0.03**2, 1, 0.01, 1], np.eye(3)),
        beliefs=np.array([[0.5, 0.5]] + [[1, 0]] * 4),
    )
    outcome = NOTHING._replace(path=LINE._replace(poses=ELSEWHERE @ LINE.poses), objects=found)
    figures = evaluate(outcome, Truth(LINE, real, None, 0.5))
    classes = figures.pop("classes")
    assert (classes["chair"]["f1"], classes["table"]["precision"], classes["table"]["recall"]) == (0.5, 0.5, 1)
    assert figures == pytest.approx(
        {"ate": 0, "rpe": 0, "rpe_degrees": 0, "objects": 4, "true_objects": 3}
        | {"precision": 2 / 4, "recall": 2 / 3, "f1": 4 / 7, "chamfer": 0.1 / 3 + 0.4 / 4, "semantic_accuracy": 2 / 3}
        | {"uncertainty": 3 * 3.0109 / 5, "entropy": np.log(2) / 5, "inside_95": 0.5, "median_chi2": 100 / 18},
        abs=1e-5,
    )


def test_an_empty_map_scores_zero():
    truth = Truth(None, objects([0, 0, 0], ["chair"]), None, 1.0)
    assert evaluate(NOTHING._replace(objects=objects([], [])), truth)["f1"] == 0


def test_true_objects_in_a_frame_of_their_own_are_aligned_by_themselves():
    real = simulate("figure-eight", 0).truth.objects
    outcome = NOTHING._replace(objects=real._replace(positions=transform(ELSEWHERE, real.positions)))
    assert [evaluate(outcome, Truth(None, real, None, 0.3, align))["f1"] for align in (False, True)] == [0, 1]


def test_false_closures_and_the_calibration_of_weights():
    true = np.array([7] * 4 + [7] * 4 + [8] * 3 + [9] * 4 + [-1])
    owners = np.array([0] * 11 + [1] * 4 + [-1])
    weights = np.array([np.nan, 1, 1, 1] * 2 + [np.nan, 0.6, 0.6] + [np.nan, 1, 1, 0.6] + [np.nan])
    order = np.random.default_rng(0).permutation(16)
    outcome = NOTHING._replace(owners=owners[order], weights=weights[order], seen_at=np.arange(16.0)[order])
    figures = evaluate(outcome, Truth(None, None, true[order], 1.0))
    assert (figures["closures"], figures["false_closures"]) == (2, 1)
    assert figures["calibration_error"] == pytest.approx((1.8 - 1) / 11)
    assert figures["brier"] == pytest.approx((2 * 0.36 + 0.16) / 11)
    assert figures["pair_f1"] == pytest.approx(2 * (28 + 3 + 6) / (55 + 6 + 28 + 3 + 6))


def test_a_map_of_a_regular_site_is_aligned_with_its_truth():
    places = np.array([(x, y, 0.0) for x in range(0, 10, 2) for y in range(0, 6, 2)])
    turned = places @ Rotation.from_rotvec([0, 0, 1.0]).as_matrix() + [7, -3, 0]
    found, real = (Objects(np.arange(15), each, np.full(15, "post")) for each in (turned, places))
    assert evaluate(Outcome(None, None, found, None, None, None), Truth(None, real, None, 0.3, True))["f1"] == 1
