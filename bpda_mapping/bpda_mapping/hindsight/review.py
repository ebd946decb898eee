"""Looks back: fits the model to what has been seen, and explains the past again under the better model."""

from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array
from bpda_core.settings import Settings
from bpda_mapping.filter.estimator import Data, Estimator, Facts, Start
from bpda_mapping.filter.work import Work
from bpda_mapping.hindsight.fitting import Likelihood, fit_noise, fit_rates, log_prior, usual_scores
from bpda_mapping.hindsight.symptoms import (
    ALIKE,
    WITNESSES,
    differ,
    has_slipped,
    is_crowded,
    is_restless,
    is_troubled,
    witnesses,
)
from bpda_mapping.model.calibration import assumed, prior_covariance
from bpda_mapping.model.parameters import ODOMETRY, Classes, Faults, Model, Noise, View, noise_from
from bpda_mapping.objects.fragments import FIRST

FEWEST = 24  # sightings before anything is fitted
TRIAL, MARGIN = 300, 10.0  # sightings on which other noise is tried; the gain by which it must win
POOR = {"translation": 0.04, "heading": 0.05, "turn": 0.1}  # odometry's noise on wheels that slip
SHARP = 0.3  # times the detector's noise
TRIAL_WIDTH, WIDEST = 4, 64  # hypotheses
UNSETTLED = 40  # sightings
POORER, RULED_OUT = 2.0, 20.0  # times the fitted noise of odometry's rotation; the loss of score that rules that out
TRUST = ((2.0, 1.0), (1.0, 4.0), (1.0, 1.0))  # of the wide searches in turn: times more in odometry, and in detections
STILLER = 0.05  # times the share of things that move, since what seemed to may have been odometry's error
HARM = 10.0  # the cost of believing that odometry is poor
LOOSER = 4.0  # times the variance of one pass's calibration, with which the next starts from it


class Revised(NamedTuple):
    estimator: Estimator
    classes: Classes


class Fit(NamedTuple):
    """What a pass has learnt, for the next to start from."""

    model: Model
    classes: Classes
    calibration: tuple[Array, Array] | None  # mean and covariance


def fresh(
    settings: Settings,
    model: Model,
    data: Data,
    checkpoint: Estimator | None = None,
    width: int = 0,
    calibration: tuple[Array, Array] | None = None,
) -> Estimator:
    """An estimator that has yet to run, from the start or from a checkpoint."""
    if checkpoint:
        estimator = checkpoint.copy()
        estimator.model = model
        return estimator
    width = (width or settings.association.hypotheses) if settings.changes.defer else 1
    mean, covariance = assumed(settings), prior_covariance(settings, model)
    if calibration:
        mean, covariance = _informed(mean, covariance, *calibration)
    return Estimator(model, mean, covariance, data.facts.stored, data.facts.origin, width)


def _informed(mean: Array, covariance: Array, found: Array, doubt: Array) -> tuple[Array, Array]:
    """The prior, given an earlier estimate. Without that, each pass makes the same early mistakes."""
    rows = np.flatnonzero(doubt.diagonal() > 1e-12)
    gain = np.linalg.solve(
        (covariance + LOOSER * doubt)[np.ix_(rows, rows)] + 1e-12 * np.eye(len(rows)), covariance[rows]
    ).T
    return mean + gain @ (found - mean)[rows], covariance - gain @ covariance[rows]


def revise(
    settings: Settings, live: Estimator, view: View, data: Data, checkpoint: Estimator | None, refits: bool
) -> Work[Revised | Fit]:
    """It changes none of its arguments, so the live pass can go on meanwhile. If the past may stand, it gives only the
    fit. Unless it `refits`, it only searches again under the live model.
    """
    centre, classes = noise_from(settings, view.reach), data.classes
    if not live.count:
        return Revised(fresh(settings, live.model._replace(fov=view, noise=centre), data), classes)
    review, undo = _Review(settings, view, centre, data, checkpoint, refits), settings.changes.undo
    best = fit = yield from review.refitted(
        live, classes._replace(usual=usual_scores(live, data)) if refits else classes
    )
    unsettled = differ(fit.model, live.model) and not is_crowded(fit.model)
    if review.learns and (unsettled or is_troubled(live) or is_restless(live)):
        best = yield from review.challenged(fit)
    rivals = []
    changed = differ(best.model, live.model) or np.abs(fit.classes.moving - classes.moving).max() > ALIKE / 2
    if changed or has_slipped(live):
        rivals.append((yield from review.replayed(best)))
    if review.learns and fit.model.witnessed and undo and not (settings.exact_poses or is_crowded(fit.model)):
        rivals += yield from review.doubting(best, live)
    if not rivals and not (undo and fit.model.witnessed and is_troubled(live)):
        fov = fit.model.fov._replace(up=live.model.fov.up, forward=live.model.fov.forward)
        return fit._replace(model=fit.model._replace(fov=fov))
    rivals.append((yield from review.replayed(fit, live)))  # a search may miss, so the old choices compete
    winner = max(rivals, key=review.score)
    for trust in TRUST * (undo and fit.model.witnessed):
        if is_troubled(winner.estimator):
            widened = yield from review.widened(winner, *trust)
            winner = max(winner, widened, key=review.score)
    return winner


class _Review(NamedTuple):
    settings: Settings
    view: View
    centre: Noise  # as the settings give it
    data: Data
    checkpoint: Estimator | None
    refits: bool
    width: int = 0  # of the beam, if it is not to be as the settings say

    @property
    def learns(self) -> bool:
        wanted = self.settings.changes.learn_noise and not self.settings.noise.learnt
        return self.refits and wanted and len(self.data.sightings) >= FEWEST

    def score(self, revised: Revised) -> float:
        noise = revised.estimator.model.noise
        return revised.estimator.score + log_prior(noise, self.centre) - HARM * (noise.turn > 3 * self.centre.turn)

    def replayed(self, fit: Fit, like: Estimator | None = None) -> Work[Revised]:
        """A search, or a pass that explains all but the latest sightings `like` another."""
        estimator = fresh(self.settings, fit.model, self.data, self.checkpoint, self.width, fit.calibration)
        yield from estimator.running(
            self.data._replace(classes=fit.classes), *([like.chosen[:-UNSETTLED]] if like else [])
        )
        return Revised(estimator, fit.classes)

    def widened(self, revised: Revised, odometry: float, detections: float) -> Work[Revised]:
        """Wrong matches make the sensors seem noisy, and that lets more of them pass. So search with more trust."""
        model = revised.estimator.model
        noise, prior = model.noise, model.prior
        noise = noise._replace(
            heading=noise.heading / odometry,
            lasting_range=noise.lasting_range / detections,
            lasting_lateral=noise.lasting_lateral / detections,
        )
        stricter = model._replace(noise=noise, prior=prior._replace(slip=odometry * prior.slip, detail=prior.depth))
        fit = Fit(stricter, revised.classes, revised.estimator.calibration())
        found = yield from self._replace(width=WIDEST).replayed(fit)
        found.estimator.model = (
            model._replace(noise=noise._replace(heading=model.noise.heading)) if self.refits else model
        )
        return (yield from self.settled(found))

    def settled(self, found: Revised) -> Work[Revised]:
        """The same explanations, scored under the model that fits them."""
        fit = yield from self.refitted(*found)
        return (yield from self.replayed(fit, found.estimator))

    def doubting(self, fit: Fit, live: Estimator) -> Work[list[Revised]]:
        """Too much trust in odometry hides the closures that would show how poor it is. So search with less trust,
        if it has slipped of late, or if too few objects are in view to rule that out.
        """
        (model, classes, _), likelihood = fit, Likelihood(self.settings, live, self.data)
        heading, tilt, turn = (POORER * value for value in (model.noise.heading, model.noise.tilt, model.noise.turn))
        poorer = model._replace(noise=model.noise._replace(heading=heading, tilt=tilt, turn=turn))
        if not has_slipped(live):
            loss = (yield from likelihood.total(model)) - (yield from likelihood.total(poorer))
            if loss > RULED_OUT:
                return []
        stiller = classes._replace(moving=np.where(classes.moving == 1, 1, STILLER * classes.moving))
        found = yield from self.replayed(Fit(poorer, stiller, None))
        if np.array_equal(found.estimator.chosen["label"], live.chosen["label"]):
            return []
        return [(yield from self.settled(found))]

    def challenged(self, fit: Fit) -> Work[Fit]:
        """A fit to wrong explanations can bear them out: wide errors hide a fault, and make one object of two.

        So a sharp detector that may have any fault gets a try on the latest sightings, also with poor odometry.
        """
        (model, classes, _), centre, sightings = fit, self.centre, self.data.sightings
        sharp = model.noise._replace(
            range=min(model.noise.range, SHARP * centre.range),
            lateral=min(model.noise.lateral, SHARP * centre.lateral),
            lasting_range=SHARP * model.noise.lasting_range,
            lasting_lateral=SHARP * model.noise.lasting_lateral,
            memory=centre.memory,
        )
        poor = sharp._replace(**{name: max(value, getattr(sharp, name)) for name, value in POOR.items()})
        told, telling = self.data.telling()
        start = sightings["step"][telling[-TRIAL:][0]]
        steps, sightings = (
            self.data.steps[start:][told[start:]],
            sightings[telling[sightings["step"][telling] >= start]],
        )
        counts = steps["end"] - steps["first"]
        sightings["step"] = np.arange(len(steps)).repeat(counts)
        steps["end"], steps["first"] = counts.cumsum(), counts.cumsum() - counts
        trial = self._replace(
            data=Data(steps, sightings, Facts({0: Start(np.eye(4), 0.0, 0.0, FIRST)}, {}, []), classes),
            checkpoint=None,
            width=TRIAL_WIDTH,
        )
        score = MARGIN + (yield from trial.tried(fit))
        for noise in (sharp, poor) if model.witnessed and not model.prior.exact else (sharp,):
            faults = Faults(*[model.witnessed] * len(model.faults))._replace(mount=model.faults.mount)
            found = yield from trial.replayed(Fit(model._replace(noise=noise, faults=faults), classes, None))
            found.estimator.model = model._replace(noise=noise)
            other = yield from trial.refitted(*found)
            theirs = yield from trial.tried(other)
            if theirs > score:
                fit, score = (
                    other._replace(model=other.model._replace(witnessed=model.witnessed)),
                    theirs,
                )
        return fit

    def tried(self, fit: Fit) -> Work[float]:
        """The score of a search that knows no calibration."""
        return self.score((yield from self.replayed(fit._replace(calibration=None))))

    def refitted(self, estimator: Estimator, classes: Classes) -> Work[Fit]:
        if not self.refits:
            return Fit(estimator.model, classes, estimator.calibration())
        settings, centre = self.settings, self.centre
        rates, classes = fit_rates(estimator, self.data._replace(classes=classes))
        needed = WITNESSES - 1 if estimator.model.witnessed else WITNESSES  # or one doubtful object would undo a fit
        witnessed = witnesses(estimator, classes.labels.table["kind"], self.view) >= needed
        noise = estimator.model.noise if self.learns else centre
        if not witnessed:
            noise = Noise(*np.minimum(noise[:ODOMETRY], centre[:ODOMETRY]).tolist(), *noise[ODOMETRY:])
        model = estimator.model._replace(
            noise=noise, fov=self.view, rates=rates, witnessed=witnessed or settings.noise.learnt
        )
        if self.learns:
            likelihood = Likelihood(settings, estimator, self.data)
            score = (yield from likelihood.total(model)) if model.witnessed else 0.0
            for fault in Faults._fields * model.witnessed:
                shown = getattr(model.faults, fault)
                other = model._replace(faults=model.faults._replace(**{fault: not shown}))
                theirs = yield from likelihood.total(other)
                if theirs > score + MARGIN * (not shown) * (3 if fault == "mount" else 1):  # it has three values
                    model, score = other, theirs
            model = yield from fit_noise(model, likelihood, centre, prior_covariance(settings, model))
        return Fit(model, classes, estimator.calibration())
