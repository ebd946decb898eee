"""The joint landmark layer, with a baseline's association in place of its own."""

import numpy as np

from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.settings import Settings
from bpda_mapping.comparison.baselines.policies import POLICIES
from bpda_mapping.comparison.baselines.problem import NEW, Problem, Verdict
from bpda_mapping.comparison.greedy.association import Scene, age, conclude, doubt, log_null, update
from bpda_mapping.comparison.greedy.gaussian import (
    NOTHING,
    POINTS,
    POSITION,
    Gaussian,
    condition,
    ids_of,
    point,
    retract,
    spread,
)
from bpda_mapping.comparison.greedy.landmarks import JointLandmarks
from bpda_mapping.comparison.greedy.models import in_map_axes, jitter, sight
from bpda_mapping.comparison.greedy.noise import NoiseLearner
from bpda_mapping.comparison.greedy.weights import log_priors
from bpda_mapping.numerics.algebra import LOG_2PI, assign, minus
from bpda_mapping.numerics.compiled import kernel
from bpda_mapping.objects.catalogue import Catalogue, Moment, moves

LEAST_WEIGHT = 0.02  # of a pair that still updates the filter
CANDIDATES = 8  # for each detection, the nearest; a lost robot's gate holds the whole map


class BaselineLandmarks(JointLandmarks):
    def __init__(self, settings: Settings, catalogue: Catalogue, learner: NoiseLearner) -> None:
        if not settings.changes.pose_uncertainty:
            raise InputError(f"{settings.method} needs changes.pose_uncertainty")
        super().__init__(settings, catalogue, learner)
        self._candidates = np.zeros(0, int)  # ids, for the columns of the latest problem
        self.verdict: Verdict | None = None  # the one to follow in this frame, if not the best

    def consider(self, rows: Array, shares: Array) -> list[Verdict]:
        """The policy's verdicts on this frame, before it is observed."""
        scene = self._scene
        self._prepare(rows)
        state, table = self._space.state, self._catalogue.table
        age(state, table, scene.sensor.reach, scene.trust.drift, scene.trust.offset, *self._unaged)
        self._unaged = [0.0, 0.0]
        return self._verdicts(rows, shares)

    def _associate(
        self, rows: Array, shares: Array, now: Moment
    ) -> tuple[Array, Array, Array, Array, Array, Array, float]:
        verdict, self.verdict = self.verdict or self._verdicts(rows, shares)[0], None
        state, table, new = self._space.state, self._catalogue.table, verdict.assignment == NEW
        ids = ids_of(state).copy()
        place = {index: slot for slot, index in enumerate(ids.tolist())}
        slots = np.array([*(place.get(index, len(ids)) for index in self._candidates.tolist()), len(ids)])
        weights = np.zeros((len(rows), len(ids) + 1))
        weights[:, slots[:-1]] = verdict.weights * (verdict.weights > LEAST_WEIGHT) * ~new[:, None]
        weights[:, -1], choice = slots[verdict.assignment] == len(ids), slots[verdict.assignment]
        innovations = _follow(state, rows, table, choice, weights, self._scene, self._added)
        chosen, strength = conclude(state, rows, table, choice, weights, self._scene, now.objects)
        return ids, weights, np.zeros((len(rows), len(ids))), chosen, strength, innovations, 0.0

    def _verdicts(self, rows: Array, shares: Array) -> list[Verdict]:
        return POLICIES[self._settings.method](self._problem(rows, shares), self._settings.baseline)

    def _problem(self, rows: Array, shares: Array) -> Problem:
        state, catalogue, scene = self._space.state, self._catalogue, self._scene
        (arms, given), gate = in_map_axes(rows, state.pose), scene.rules.gate
        expected, jacobians, jitters, spreads = _linearise(state, catalogue.table, scene)
        residuals = arms[:, None] - expected
        widths = np.trace(spreads + jitters, axis1=1, axis2=2) + np.trace(given, axis1=1, axis2=2)[:, None]
        k, j = np.nonzero((residuals**2).sum(2) < gate * widths)
        totals, chi2, volumes = (
            spreads[j] + jitters[j] + given[k],
            np.full(widths.shape, np.inf),
            np.zeros(widths.shape),
        )
        chi2[k, j] = (residuals[k, j] * np.linalg.solve(totals, residuals[k, j, :, None])[..., 0]).sum(1)
        volumes[k, j] = np.linalg.slogdet(totals)[1] + 3 * LOG_2PI
        ids, vocabulary = ids_of(state), catalogue.vocabulary
        shares = vocabulary.scores(shares)
        semantic = log_priors(shares, ids, catalogue.table, catalogue.votes(ids), vocabulary.confusion, scene.rules)
        chi2[(chi2 > gate) | np.isinf(semantic)] = np.inf
        np.put_along_axis(chi2, np.argsort(chi2 + volumes - 2 * semantic, axis=1)[:, CANDIDATES:], np.inf, axis=1)

        slots = np.flatnonzero(np.isfinite(chi2).any(0))
        self._candidates, chi2, semantic = ids_of(state)[slots], chi2[:, slots], semantic[:, slots].clip(-1e3)
        used = np.concatenate([np.arange(POINTS), (POINTS + 3 * slots[:, None] + np.arange(3)).ravel()])
        jacobian = np.column_stack([jacobians[slots].reshape(-1, POINTS), np.eye(3 * len(slots))])
        cross = state.covariance[np.ix_(used, len(state.gained) + used)] @ jacobian.T
        return Problem(
            arms=arms,
            residuals=np.ascontiguousarray(residuals[:, slots]),
            noise=jitters[slots] + given[:, None],
            covariance=jacobian @ cross,
            pose_cross=cross[:6],
            chi2=np.ascontiguousarray(chi2),
            likelihood=semantic - (chi2 + volumes[:, slots]) / 2,
            semantic=np.ascontiguousarray(semantic),
            same_class=shares.argmax(1)[:, None] == catalogue.table["label"][self._candidates],
            null=log_null(state, arms, shares, vocabulary.frequency, scene),
            up=state.pose[:3, :3] @ scene.sensor.up,
            reach=scene.sensor.reach,
            gate=gate,
        )


@kernel
def _linearise(state: Gaussian, table: Array, scene: Scene) -> tuple[Array, Array, Array, Array]:
    """Each object's expected detection, its Jacobian, Γ, and its covariance without Γ."""
    slots = state.used[0]
    expected, jacobians = np.empty((slots, 3)), np.empty((slots, 3, POINTS))
    jitters, spreads = np.empty((slots, 3, 3)), np.empty((slots, 3, 3))
    for j in range(slots):
        arm = minus(point(state.mean, j), state.mean[POSITION:])
        correction, jacobian = sight(state, arm, scene.sensor.forward, scene.rates)
        assign(jitters[j], jitter(arm, scene.sensor))
        assign(spreads[j], spread(state, jacobian, j))
        table[state.ids[j]]["doubt"] = doubt(spreads[j])
        for a in range(3):
            expected[j, a] = arm[a] - correction[a]
            for b in range(POINTS):
                jacobians[j, a, b] = jacobian[a, b]
    return expected, jacobians, jitters, spreads


@kernel
def _follow(
    state: Gaussian, rows: Array, table: Array, choice: Array, weights: Array, scene: Scene, added: Array
) -> Array:
    """Update the filter by every weighted pair. Returns the innovations, as `associate` does."""
    (arms, given), slots = in_map_axes(rows, state.pose), state.used[0]
    step, innovations, heard = np.zeros(POINTS + 3 * slots), np.zeros((len(rows), 8)), 0
    for k in range(len(rows)):
        for j in range(slots):
            if j == choice[k]:
                innovations[heard, 0] = -1.0
                update(state, step, table, j, arms[k], given[k], weights[k, j], scene, innovations[heard])
                for source in range(3 * (not moves(table, state.ids[j]))):
                    innovations[heard, 5 + source], added[source] = added[source], 0.0
                heard += innovations[heard, 0] >= 0
            elif weights[k, j] > 0:
                arm = minus(point(state.mean, j), state.mean[POSITION:])
                correction, jacobian = sight(state, arm, scene.sensor.forward, scene.rates)
                noise = (jitter(arm, scene.sensor) + given[k]) / weights[k, j]
                condition(state, step, jacobian, j, NOTHING, minus(arms[k], minus(arm, correction)), noise)
    retract(state, step)
    return innovations[:heard]
