"""Fits the model's parameters to the sightings, given how they are explained."""

import math

import numpy as np

from bpda_core.geometry import Array, transform
from bpda_core.odometry import NEAR_FIELD
from bpda_core.settings import Settings
from bpda_mapping.belief.gaussian import CALIBRATION, ERROR, HEAD, OBJECTS, SLOTS, Gaussian, empty, find
from bpda_mapping.belief.slots import add_object, forget, remove
from bpda_mapping.filter.estimator import Data, Estimator
from bpda_mapping.filter.update import update
from bpda_mapping.filter.work import Work
from bpda_mapping.model.calibration import assumed, prior_covariance
from bpda_mapping.model.existence import ERROR_MEMORY, TOGETHER
from bpda_mapping.model.motion import predict
from bpda_mapping.model.parameters import ODOMETRY, Classes, Model, Noise, Rates, landmarks_wanted, lost_after
from bpda_mapping.model.records import CARRIED, MISRANGED, MOVED, PERIOD, STALE, STANDS, USUAL
from bpda_mapping.numerics.compiled import long_kernel

LATEST = 1000  # sightings that the noise is fitted to
ROOM = 32  # slots of the Gaussian that does it
COST = 2.5e-6  # the work of a step or sighting in it
LEAST = Noise(1e-3, 1e-3, 3e-4, 1e-4, 1e-3, 1e-3, 1e-3, 1e-3, 1e-3, 1e-3, 0.2, 0.02, 0.05)
MOST = Noise(1.0, 1.0, 1.0, 1.0, 1.0, 0.3, 0.3, 0.3, 0.3, 0.3, 2.0, 1.0, 3.0)
PRECISION = np.array(Noise(1, 1, 1, 1, 1, 0.5, 0.5, 0.5, 0.5, 0.5, 1, 0.5, 1), float)  # of the prior on each logarithm
GAIN_PRECISION, MOST_GAIN = 0.5, 20.0  # the same for the gain of a source, and its limit either way
STRIDE, SETTLED = 1.2, 2.0  # the largest step in a logarithm; the gain at which the fit ends
# A loop shows errors of odometry that no short stretch does, so it is never trusted more than the settings say.
DOUBTED = [Noise._fields.index(name) for name in ("translation", "heading", "turn")]
OFF_PLANE = [Noise._fields.index(name) for name in ("climb", "tilt")]
OF_MOVERS = [Noise._fields.index(name) for name in ("speed", "agility")]
ROUNDS, NEAR = 3, 0.3  # steps, at most; the length of one after which the next would be negligible
DISPLACED = 3.0  # standard deviations
MOVING = 0.1  # share of a class's visits that are assumed to be to things that move
FEWEST_GAPS = 5  # between frames, that show the rate of a detector
STEADY = 6  # sightings from which an object's scores show what is usual
STRONG = 0.85  # the quantile of all scores that stands in for that, in a class without such objects


def log_prior(noise: Noise, centre: Noise) -> float:
    return -float(PRECISION @ np.log(np.divide(noise, centre)) ** 2) / 2


class Likelihood:
    """Of the latest sightings under any model, explained as by `estimator`. It takes one hypothesis' work."""

    def __init__(self, settings: Settings, estimator: Estimator, data: Data) -> None:
        chosen = estimator.chosen
        self._settings, self._sightings, self._chosen = settings, data.sightings, chosen.copy()
        told, telling = data.telling()
        labels = chosen["label"]
        stride = math.ceil(
            estimator.model.rates.crowd / landmarks_wanted(estimator.model)
        )  # of a crowd, a sample will do
        taken = (labels[telling] % stride == 0) & (chosen["cause"][telling] != CARRIED)
        taken[-1] |= not taken.any()
        sample = telling[taken]
        start = data.sightings["step"][sample[-LATEST:][0]]
        self._steps = steps = data.steps[start:][told[start:]]
        first = steps[0]["first"]
        order = sample[sample >= first]
        slots = ROOM + 3 * int(np.bincount(data.sightings["step"][order]).max())
        order = order[np.argsort(labels[order], kind="stable")]
        again, times = np.diff(labels[order]) == 0, data.steps["time"][data.sightings["step"][order]]
        self._waits = np.full(len(chosen), np.nan)
        self._waits[order[1:][again]] = np.inf
        self._waits[order[:-1][again]] = np.diff(times)[again]
        # What seemed to move and got nowhere is fitted as still, or an error that wanders would always pass for motion.
        moved = np.flatnonzero(chosen["cause"] == MOVED)[::-1]
        movers, lasts = np.unique(labels[moved], return_index=True)
        gone = _displaced(estimator, data.sightings[movers.clip(0)], data.sightings[moved[lasts]]) | (movers < 0)
        self._chosen["cause"][moved] = USUAL
        self._chosen["cause"][np.isin(labels, movers[gone])] = MOVED
        self._used = np.sort(order) - first
        self._state = empty(slots, slots)
        self.moves = bool((self._chosen["cause"][first:] == MOVED).any())

    def total(self, model: Model) -> Work[float]:
        each = yield from self.each(model, prior_covariance(self._settings, model))
        return float(each.sum())

    def each(self, model: Model, calibration: Array) -> Work[Array]:
        """The log density of each sighting. `calibration` is the covariance of the systematic errors' prior."""
        state = self._state
        state.mean[:] = state.covariance[:HEAD, :HEAD] = state.used[:] = 0
        state.rotation[:] = np.eye(3)
        state.mean[CALIBRATION:HEAD] = assumed(self._settings)
        state.covariance[CALIBRATION:HEAD, CALIBRATION:HEAD] = calibration
        each = log_densities(state, self._steps, self._sightings, self._chosen, self._waits, model)[self._used]
        yield (len(self._steps) + len(each)) * COST
        return each


def fit_noise(model: Model, likelihood: Likelihood, centre: Noise, calibration: Array) -> Work[Model]:
    """With the most probable noise and gains, by the method of Berndt, Hall, Hall and Hausman.

    The settings give `centre`.
    """
    others = slice(1, len(model.fov.cones))  # the sources that have a gain
    ones = np.ones_like(model.gains[others])
    middle, precision = np.log(np.append(centre, ones)), np.append(PRECISION, GAIN_PRECISION * ones)

    def model_at(logs: Array) -> Model:
        gains = model.gains.copy()
        gains[others] = np.exp(logs[len(centre) :])
        return model._replace(noise=Noise(*np.exp(logs[: len(centre)]).tolist()), gains=gains)

    def fits(logs: Array) -> Work[Array]:
        return likelihood.each(model_at(logs), calibration)

    def total(logs: Array, each: Array) -> float:
        return float(each.sum() - precision @ (logs - middle) ** 2 / 2)

    low = np.log(np.append(np.minimum(LEAST, centre), ones / MOST_GAIN))
    high = np.log(np.append(np.maximum(MOST, centre), ones * MOST_GAIN))
    low[DOUBTED] = middle[DOUBTED]
    if not model.witnessed:
        high[:ODOMETRY] = middle[:ODOMETRY]
    fitted = low < high
    fitted[:ODOMETRY] &= not model.prior.exact
    fitted[OFF_PLANE] &= not model.fov.planar
    fitted[OF_MOVERS] &= likelihood.moves
    logs = np.log(np.append(model.noise, model.gains[others])).clip(low, high)
    each = yield from fits(logs)
    now = total(logs, each)
    for _ in range(ROUNDS):
        slopes = np.zeros((len(logs), len(each)))
        for k in np.flatnonzero(fitted):
            nudged = yield from fits(logs + 1e-3 * np.eye(len(logs))[k])
            slopes[k] = (nudged - each) / 1e-3
        gradient = slopes.sum(1) - precision * (logs - middle)
        held = ((logs <= low + 1e-9) & (gradient < 0)) | ((logs >= high - 1e-9) & (gradient > 0))
        slopes[held], gradient[held], fitted[held] = 0.0, 0.0, False
        stride = np.linalg.solve(slopes @ slopes.T + np.diag(precision + abs(gradient) / 2), gradient)
        before = now
        for share in (1.0, 0.3):
            tried = (logs + share * stride.clip(-STRIDE, STRIDE)).clip(low, high)
            theirs = yield from fits(tried)
            if total(tried, theirs) > now:
                logs, each, now = tried, theirs, total(tried, theirs)
                break
        if not now > before + SETTLED or np.abs(stride).max() < NEAR:
            break
    return model_at(logs)


@long_kernel
def log_densities(state: Gaussian, steps: Array, sightings: Array, chosen: Array, waits: Array, model: Model) -> Array:
    """The log density of each sighting of these steps, given those before it.

    `waits` has the seconds until the object's next sighting, and NaN for a sighting that is left out.
    """
    first = steps[0]["first"]
    fits = np.zeros(steps[-1]["end"] - first)
    for step in steps:
        predict(state, step, model)
        for index in range(step["first"], step["end"]):
            if math.isnan(waits[index]):
                continue
            label, cause = chosen[index]["label"], chosen[index]["cause"] + 0
            row = find(state, label)
            if row < 0:
                row = add_object(state, label)
            entry = state.objects[row]
            fits[index - first] = update(state, row, cause, 1.0, sightings[index], step, model)
            entry["time"] = step["time"]
            if waits[index] == np.inf or (entry["moving"] and waits[index] > lost_after(model)):
                forget(state, row)
            elif waits[index] > ERROR_MEMORY:
                remove(state, entry["slots"][ERROR])
        while state.used[SLOTS] > ROOM:
            oldest = 0
            for row in range(state.used[OBJECTS]):
                oldest = row if state.objects[row]["time"] < state.objects[oldest]["time"] else oldest
            forget(state, oldest)
    return fits


def fit_rates(estimator: Estimator, data: Data) -> tuple[Rates, Classes]:
    """Count what has happened. The assumed rates count too, as a few cases."""
    (told, telling), classes, usual = data.telling(), len(data.classes.moving), Rates()
    chosen, sightings = estimator.chosen[telling], data.sightings[telling]
    detecting = np.diff(data.steps["frames"])[told[1:]].sum() + 1  # frames
    order = np.argsort(chosen["label"], kind="stable")
    labels, times = chosen["label"][order], data.steps["time"][sightings["step"][order]]
    new = np.append(True, np.diff(labels) != 0)
    again = ~new & (np.diff(times, prepend=0) <= lost_after(estimator.model))
    begins = np.flatnonzero(~again)  # of visits
    kinds = data.classes.labels.table["kind"][:classes]
    lengths, said = np.diff(np.append(begins, len(order))), kinds[sightings["said"][order[begins]]]
    followed, moved = lengths > 2, np.add.reduceat(chosen["cause"][order] == MOVED, begins) > 0
    moved &= _displaced(estimator, sightings[order[begins]], sightings[order[begins + lengths - 1]])
    moving = (np.bincount(said, followed & moved, classes) + 5 * MOVING) / (np.bincount(said, followed, classes) + 5)

    entries = estimator.entries()
    over = times[begins] < data.steps["time"][-1] - lost_after(estimator.model)
    lone = (new & np.append(new[1:], True))[begins]
    false, real = lone & over, ~lone & over  # a visit that has just begun may yet go on
    # False detections go on while the sensor stands, so a visit then counts as several. Or they would seem so common
    # that any detection passed for one.
    stood = again * np.diff(data.steps["stood"][sightings["step"][order]].clip(STANDS), prepend=0).clip(0)
    passes = real + np.add.reduceat(stood, begins) // STALE
    seen = entries["sightings"] * (entries["label"] >= 0)
    sure = again & np.isin(labels, entries["label"][entries["accompanied"][:, 0] >= TOGETHER])  # others may be copies
    steps = data.steps[["source", "detecting"]][sightings["step"][order]]
    sure &= np.diff(steps["source"], prepend=0) == 0
    frames = np.diff(steps["detecting"], prepend=0)[sure].sum()
    rates = Rates(
        clutter=_share(false.sum(), passes.sum(), usual.clutter, 5),
        glimpsed=max(_share((lengths[real] == 1).sum(), real.sum(), usual.glimpsed, 5), usual.glimpsed),
        misranged=_share((chosen["cause"] == MISRANGED).sum(), len(begins) + again.sum() / np.e, usual.misranged, 10),
        detected=_share(seen @ (seen / (seen + entries["exposure"] + 1e-9)), seen.sum(), usual.detected, 2),
        steady=min(_share(sightings["detections"][order][sure].sum(), frames, usual.steady, 20), usual.steady),
        crowd=max(float(sightings["detections"].sum() / detecting), 1.0),
        slowness=_slowness(data.steps),
    )
    moving = np.where(data.classes.moving == 1, 1.0, moving[kinds])
    return rates, data.classes._replace(moving=moving)


def _slowness(steps: Array) -> float:
    """By the shorter gaps between frames with sightings. The longer ones may have had nothing in view."""
    gaps = np.diff(np.unique(steps["time"][steps["end"] > steps["first"]]))
    return max(float(np.quantile(gaps, 0.1)) / PERIOD, 1.0) if len(gaps) >= FEWEST_GAPS else 1.0


def _share(count: float, total: float, assumed: float, cases: int) -> float:
    return float((count + cases * assumed) / (total + cases))


def _displaced(estimator: Estimator, first: Array, last: Array) -> Array:
    """Whether these sightings lie farther apart than the detector's errors explain."""
    poses, model = estimator.history.poses, estimator.model
    start, end = (transform(poses[each["step"]], each["position"]) for each in (first, last))
    return ((end - start) ** 2).sum(1) > DISPLACED**2 * (variances(first, model) + variances(last, model))


def variances(sightings: Array, model: Model) -> Array:
    """Of each one's whole error, summed over the axes."""
    noise = model.noise
    scale = (sightings["position"] ** 2).sum(1) + (NEAR_FIELD * model.fov.reach) ** 2
    share = noise.range**2 + noise.lateral**2 + noise.lasting_range**2 + noise.lasting_lateral**2
    return share * scale + np.einsum("nii->n", sightings["covariance"]) + 3 * sightings["blur"]


def usual_scores(estimator: Estimator, data: Data) -> Array:
    """For each class, the log odds of the score that a real object gets."""
    kinds = data.classes.labels.table["kind"][: len(data.classes.usual)]
    telling = data.telling()[1]
    # Scores must not decide whose scores count, or the usual one would climb until only the best objects are left.
    _, owners, counts = np.unique(estimator.chosen["label"][telling], return_inverse=True, return_counts=True)
    believed = counts[owners] >= STEADY
    said, scores = kinds[data.sightings["said"][telling]], data.sightings["score"][telling]
    usual = np.full(len(kinds), -np.inf)
    sure = np.bincount(said, believed, len(kinds)) > 0
    used = believed | ~sure[said]
    order = np.lexsort((scores[used], said[used]))
    found, starts, counts = np.unique(said[used][order], return_index=True, return_counts=True)
    places = starts + np.where(sure[found], 0.5, STRONG) * (counts - 1)  # of the quantiles
    usual[found] = np.interp(places, np.arange(len(order)), scores[used][order])
    return usual[kinds]
