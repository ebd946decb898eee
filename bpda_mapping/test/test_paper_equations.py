import equations
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.stats import chi2
from states import generators

from bpda_core.detection import Detection, Frame
from bpda_core.geometry import inverse, pose_from, rotation_matrix, transform
from bpda_core.settings import Settings
from bpda_mapping.comparison.greedy.weights import rules_from, weigh
from bpda_mapping.methods import front_end_for
from bpda_mapping.objects.catalogue import DORMANT, GONE

CLASSES = ("chair", "table", "plant")


def paper(**values):
    return Settings(method="paper", association={"gate": chi2.ppf(0.99, 3)}, paper=values)


def see(mapper, *points, label="chair"):
    time = len(mapper.ledger.keyframes)
    return mapper.update(Frame(float(time), np.eye(4), [Detection(point, label) for point in points]))


@given(generators)
def test_a_keyframe_follows_algorithm_1(rng):
    settings = paper(iterations=int(rng.integers(1, 4)), merge_distance=0, sigma=rng.uniform(0.1, 0.4))
    mapper, count = front_end_for(settings), int(rng.integers(1, 9))
    catalogue = mapper.catalogue
    classes, confusion = catalogue.vocabulary.learn(list(CLASSES)), catalogue.vocabulary.confusion
    catalogue.size, roots = count, rng.normal(0, 0.2, (count, 3, 3))
    entries, labels = catalogue.entries, catalogue.entries["votes"][:, :3]
    entries["voted"][:, :3] = classes
    entries["position"], entries["covariance"] = rng.normal(0, 0.5, (count, 3)), roots @ roots.transpose(0, 2, 1)
    labels[:] = rng.uniform(0, [9, 4, 2], (count, 3))
    entries["count"], entries["label"] = labels.sum(1), (labels @ confusion.T).argmax(1)
    mapper.update(Frame(0.0, np.eye(4)))
    before = (*(entries[name].copy() for name in ("position", "covariance", "count")), labels @ confusion.T)

    pose = pose_from(rng.normal(size=3), rotation_matrix(rng.normal(size=3)))
    z = transform(inverse(pose), rng.normal(0, 0.6, (int(rng.integers(1, 6)), 3)))
    scores = rng.dirichlet([3, 1, 1], len(z))
    keyframe = mapper.update(
        Frame(1.0, pose, [Detection(p, dict(zip(CLASSES, s, strict=True))) for p, s in zip(z, scores, strict=True)])
    )

    weights, after = equations.paper_frame(z, scores, pose, before, confusion, settings)
    ours = (entries["position"], entries["covariance"], entries["count"], labels @ confusion.T)
    for found, expected in zip(ours, after, strict=True):
        assert_allclose(found, expected, atol=1e-7)
    born = weights[:, -1] >= settings.association.birth
    assert_allclose(keyframe.weights[~born], weights[~born, :-1].max(1), atol=1e-7)
    assert_allclose(catalogue.entries["position"][count:], transform(pose, z[born]), atol=1e-9)
    assert_allclose(catalogue.entries["covariance"][count:] - max(6 * settings.paper.sigma, 2) ** 2 * np.eye(3), 0)


@given(generators)
def test_weights_survive_terms_far_beyond_the_range_of_floats(rng):
    terms = rng.normal(0, 1, (3, 5)) + rng.choice([-5000, 0, 5000], (3, 1))
    expected = [equations.weights(row, paper().association) for row in terms]
    assert_allclose(weigh(terms, rules_from(paper())), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ([0.9, 0.06, 0.04], [0.9, 0.06, 0.04]),  # a dominant candidate
        ([0.7, 0.15, 0.15], [0.7, 0.15, 0.15]),  # no strong runner-up
        ([0.5, 0.3, 0.2], [0.8134, 0.1482, 0.0384]),  # ambiguous: all to the power 1/0.3, the null too
    ],
)
def test_only_ambiguous_weights_are_tempered(terms, expected):
    assert_allclose(weigh(np.log([terms]), rules_from(paper()))[0], expected, atol=1e-4)


def test_exclusion_gives_the_exact_marginals_when_one_object_is_contested():
    rules = rules_from(Settings(association={"tempering": 1}))
    # Hypotheses: nobody 1, the first detection 6, the second 3.
    assert_allclose(weigh(np.log([[6.0, 1.0], [3.0, 1.0]]), rules)[:, 0], [0.6, 0.3], atol=1e-9)


def test_a_weak_object_goes_dormant_wakes_with_its_id_and_is_otherwise_discarded():
    mapper = front_end_for(paper(prune_period=5, stale_after=10))
    see(mapper, [3, 0, 0], [-3, 0, 9])
    for _ in range(6):
        see(mapper)
    assert mapper.catalogue.entries["state"].tolist() == [DORMANT, DORMANT]
    for _ in range(20):
        see(mapper, [3, 0, 0])
    assert mapper.objects().ids.tolist() == [0]
    assert mapper.catalogue.entries["state"][1] == GONE


def test_close_objects_of_a_class_merge_at_their_weighted_mean():
    mapper = front_end_for(paper(merge_distance=0.5))
    see(mapper, [3, 0, 0], [3, 0.4, 0])
    (merged,) = mapper.catalogue.entries[mapper.catalogue.entries["state"] != GONE]
    assert_allclose(merged["position"], [3, 0.2, 0])
    assert merged["count"] == 2


def test_another_class_is_outside_the_gate():
    mapper = front_end_for(paper())
    for label in ["chair", "table"] * 4:
        see(mapper, [3, 0, 0], label=label)
    assert sorted(found.label for found in mapper.objects()) == ["chair", "table"]
