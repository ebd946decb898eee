import gtsam
import numpy as np
import pytest
from gtsam.symbol_shorthand import L, X
from hypothesis import given, strategies
from numpy.testing import assert_allclose

from bpda_backend import coupled
from bpda_backend.anchored import landmark_factor
from bpda_backend.backend import Backend
from bpda_backend.condensing import Run, admitted_detections
from bpda_backend.incremental import Incremental
from bpda_core.detection import Detection, pack
from bpda_core.geometry import pose_from, rotation_matrix
from bpda_core.messages import Keyframe, LoopConstraint, Merge, Revision, Sensor
from bpda_core.settings import Settings

SENSOR = Sensor(np.array([0, 0, 1.0]), np.array([1.0, 0, 0]), 5.0, 0.0, 1.0, np.array([0.02, 0, 0.02, 0]))


def tell(backend, x, points=(), tracks=(), components=(), dead_reckoning=False, **revision):
    """Add a keyframe `x` metres along a line."""
    pose, rows = pose_from([x, 0, 0], np.eye(3)), pack([Detection(point, "post") for point in points])[0]
    revision = Revision.blank()._replace(**revision)
    seen = (rows, np.array(tracks, int), np.ones(len(rows)), np.reshape(components, (-1, 3)))
    time = float(len(backend.journal.keyframes))
    backend.journal.add(Keyframe(time, pose, pose, *seen, SENSOR, np.zeros(9), dead_reckoning, revision))


@given(strategies.integers(0, 2**32).map(np.random.default_rng))
def test_the_native_factor_equals_the_literal_one_with_a_zero_pose_jacobian(rng):
    pose = pose_from(rng.normal(size=3), rotation_matrix(rng.normal(size=3)))
    z, values = rng.normal(size=3), gtsam.Values()
    values.insert(X(0), gtsam.Pose3(pose))
    values.insert(L(0), rng.normal(size=3))

    def residual(_, at, jacobians):
        if jacobians is not None:
            jacobians[0], jacobians[1] = np.zeros((3, 6)), -at.atPose3(X(0)).rotation().matrix().T
        return z - at.atPose3(X(0)).transformTo(at.atPoint3(L(0)))

    literal = gtsam.CustomFactor(gtsam.noiseModel.Isotropic.Sigma(3, 0.3), [X(0), L(0)], residual)
    native = landmark_factor(L(0), pose, pack([Detection(z, "post")])[0][0], 0.3)
    expected = literal.linearize(values).augmentedInformation()
    assert_allclose(native.linearize(values).augmentedInformation(), expected[6:, 6:], atol=1e-8)
    assert not expected[:6].any()
    assert native.error(values) == pytest.approx(literal.error(values))


def test_detections_move_objects_but_not_the_anchored_path():
    backend = Backend(Settings(method="paper"))
    tell(backend, 0, [[3, 0, 0]], [0], [(0, 0, 0)], owners={0: 7})
    tell(backend, 1, [[3, 0, 0]], [0], [(0, 0, 0)])
    solution = backend.solve()
    assert_allclose(solution.poses[:, 0, 3], [0, 1], atol=1e-9)
    assert solution.objects.tolist() == [7]
    assert_allclose(solution.positions, [[3.5, 0, 0]], atol=1e-9)


def test_a_max_mixture_changes_its_component_when_the_objects_move():
    backend = Backend(Settings(method="paper"))
    tell(backend, 0, [[3, 0, 0], [3, 1, 0]], [0, 1], [(0, 0, 0), (1, 1, 0)], owners={0: 0, 1: 1})
    backend.solve()
    tell(backend, 0, [[3, 0.4, 0]], [0], [(0, 0, 0), (0, 1, 0)])
    assert_allclose(backend.solve().positions[:, 1], [0.2, 1], atol=1e-9)
    for _ in range(8):
        tell(backend, 0, [[3, -0.9, 0]], [0], [(0, 0, 0)])
    assert_allclose(backend.solve().positions[:, 1], [-0.8, 0.7], atol=1e-9)


def test_a_closure_factor_bends_the_anchored_path_with_its_objects_and_retraction_straightens_it():
    backend = Backend(Settings(method="paper", noise={"translation": 1.0}))
    for x in range(10):
        tell(backend, x)
    tell(backend, 10, [[1, 0, 0]], [0], [(0, 0, 0)], owners={0: 0})
    backend.solve()
    closure = Merge(0, 11, (), True, 0.0, LoopConstraint(0, pose_from([9, 0, 0], np.eye(3)), 0.0))
    tell(backend, 10, merges=[closure])
    closed = backend.solve(whole=False)
    assert_allclose([closed.poses[-1, 0, 3], closed.positions[0, 0]], [9, 10], atol=0.01)
    tell(backend, 10, retracted=[0])
    opened = backend.solve(whole=False)
    assert_allclose([opened.poses[-1, 0, 3], opened.positions[0, 0]], [10, 11], atol=0.01)


def there_and_back(dead_reckoning=False):
    """Odometry says that the robot ends a metre short of where a post says it is."""
    backend = Backend(Settings(noise={"translation": 0.5, "drift": 0, "offset": 0.001}))
    tell(backend, 0, [[2, 0, 0]], [0], owners={0: 0}, admitted={0: True})
    for x in [*range(1, 10), *range(10, 1, -1)]:
        tell(backend, x)
    tell(backend, 1, [[2, 0, 0]], [1], dead_reckoning=dead_reckoning, owners={1: 0})
    return backend


def test_a_revisit_spreads_its_correction_along_the_path_and_a_split_takes_it_back():
    backend = there_and_back()
    assert_allclose(backend.solve().poses[[10, -1], 0, 3], [10 - 10 / 19, 0], atol=0.01)
    backend.journal.revise(Revision.blank()._replace(owners={1: 1}, admitted={1: True}))
    solution = backend.solve()
    assert_allclose(solution.poses[[10, -1], 0, 3], [10, 1], atol=1e-6)
    assert_allclose(solution.positions[:, 0], [2, 3], atol=1e-6)


def test_while_dead_reckoning_the_path_is_odometrys():
    assert_allclose(there_and_back(dead_reckoning=True).solve().poses[[10, -1], 0, 3], [10, 1], atol=0.01)


def test_a_failed_solver_gives_the_front_ends_path_and_a_warning(monkeypatch):
    def fail(*_):
        raise RuntimeError("\nIndeterminate linear system\nand much more")

    monkeypatch.setattr(coupled, "optimise", fail)
    backend = there_and_back()
    assert_allclose(backend.solve().poses[[10, -1], 0, 3], [10, 1])
    assert "Indeterminate linear system)" in backend.warnings[0]


def test_isam2_is_rebuilt_from_its_factors_after_a_failed_update():
    solver, unit = Incremental(), gtsam.noiseModel.Unit.Create(3)
    for key in (0, 1, 2):
        solver.guess(L(key), np.zeros(3))
    solver.put("prior", gtsam.PriorFactorPoint3(L(0), np.ones(3), unit))
    solver.update()
    solver.put("floating", gtsam.BetweenFactorPoint3(L(1), L(2), np.ones(3), unit))
    with pytest.raises(RuntimeError):
        solver.update()
    solver.put("tie", gtsam.BetweenFactorPoint3(L(0), L(1), np.ones(3), unit))
    solver.update()
    assert_allclose(solver.isam.calculateEstimatePoint3(L(2)), [3, 3, 3])


@pytest.mark.parametrize(("disagreement", "share"), [(0.01, 0.75), (0.1, 0.083)])
def test_a_small_disagreement_of_scale_is_put_on_odometry_and_a_large_one_on_the_detector(disagreement, share):
    assert (1 - coupled.odometry_scale(disagreement)) / disagreement == pytest.approx(share, abs=0.05)


def test_going_back_and_forth_for_ever_does_not_grow_the_graph(monkeypatch):
    sizes, optimise, backend, xs = [], coupled.optimise, Backend(Settings()), []
    monkeypatch.setattr(coupled, "optimise", lambda graph, at: sizes.append(graph.size()) or optimise(graph, at))
    for lap in range(200):
        for x in (0, 2, 4, 6, 4, 2):
            tell(backend, x, [[8 - x, 1, 0]], [lap], owners={lap: 0}, admitted={0: True})
            xs.append(x)
        if lap in (99, 199):
            assert_allclose(backend.solve().poses[:, 0, 3], xs, atol=1e-6)
    assert sizes[0] == sizes[1]


def test_a_return_to_a_look_alike_is_not_borne_out_by_a_later_one_to_that():
    """The post at 60 m is taken for the one at 2 m. On the way back it is met again, with a neighbour."""
    backend = Backend(Settings())
    seen = {0: [(2, 0)], 58: [(2, 0), (3, 1)], 142: [(2, 0), (3, 1)]}  # by keyframe: the range and the object
    path = [*range(100), *range(100, 57, -1)]
    for frame, x in enumerate(path):
        owners = {10 * frame + k: owner for k, (_, owner) in enumerate(seen.get(frame, []))}
        points = [[span, 0, 0] for span, _ in seen.get(frame, [])]
        tell(backend, x, points, list(owners), owners=owners, admitted=dict.fromkeys(owners.values(), True))
    run = Run(backend.journal, np.zeros(14), 1.0, Settings().noise, np.zeros(len(path), bool))
    assert run.borne_out(admitted_detections(backend.journal), []).tolist() == [True, False, True, False, True]
