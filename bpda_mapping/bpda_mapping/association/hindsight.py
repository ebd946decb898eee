"""Looks back: fits the model to what has been seen, and explains the past again under the better model."""

from typing import NamedTuple

import numpy as np

from bpda_core.settings import Settings
from bpda_mapping.association.estimator import Data, Estimator, Facts, Start
from bpda_mapping.association.fitting import Likelihood, fit_noise, fit_rates, log_prior, usual_scores
from bpda_mapping.association.symptoms import ALIKE, WITNESSES, differ, has_copies, has_slipped, is_troubled, witnesses
from bpda_mapping.landmarks.fragments import FIRST
from bpda_mapping.model.calibration import assumed, prior_covariance
from bpda_mapping.model.parameters import ODOMETRY, Classes, Faults, Model, Noise, View, noise_from

FEWEST = 24  # sightings before anything is fitted
TRIAL, MARGIN = 300, 10.0  # sightings on which other noise is tried; the gain by which it must win
POOR = (0.04, 0.02, 0.05, 0.015, 0.1)  # odometry's part of `Noise`, for wheels that slip
SHARP = 0.3  # times the preset's noise, for a good detector
TRIAL_WIDTH, WIDEST = 4, 64  # hypotheses
UNSETTLED = 40  # sightings
POORER, RULED_OUT = 2.0, 20.0  # times the fitted noise of odometry's rotation; the loss of score that rules that out
STILLER = 0.05  # times the share of things that move, since what seemed to may have been odometry's error
HARM = 10.0  # the cost of believing that odometry is poor


class Revised(NamedTuple):
    estimator: Estimator
    classes: Classes


def fresh(
    settings: Settings, model: Model, data: Data, checkpoint: Estimator | None = None, width: int = 0
) -> Estimator:
    """An estimator that has yet to run, from the start or from a checkpoint."""
    if checkpoint:
        estimator = checkpoint.copy()
        estimator.model = model
        return estimator
    width = (width or settings.association.hypotheses) if settings.changes.defer else 1
    return Estimator(
        model, assumed(settings), prior_covariance(settings, model), data.facts.stored, data.facts.origin, width
    )


def revise(settings: Settings, live: Estimator, view: View, data: Data, checkpoint: Estimator | None) -> Revised:
    """A pure function of its arguments, so it may run on any thread. If little would change, `live` goes on."""
    centre, classes = noise_from(settings, view.reach), data.classes
    if not live.count:
        return Revised(fresh(settings, live.model._replace(fov=view, noise=centre), data), classes)
    review = _Review(settings, view, centre, data, checkpoint)
    model, classes = review.refitted(live, classes._replace(usual=usual_scores(live, data)))
    best = model, classes
    if review.learns and (differ(model, live.model) or is_troubled(live)):
        best = review.challenged(model, classes)
    rivals = []
    changed = differ(best[0], live.model) or np.abs(classes.moving - data.classes.moving).max() > ALIKE / 2
    if settings.changes.undo and has_copies(live):
        rivals.append(review._replace(width=WIDEST).replayed(*best))
    elif changed or has_slipped(live):
        rivals.append(review.replayed(*best))
    if review.learns and model.witnessed and settings.changes.undo:
        rivals += review.doubting(*best, live)
    if rivals:  # a search may miss, so the old choices compete
        return max(*rivals, review.replayed(model, classes, live), key=review.score)
    live.model = model._replace(fov=model.fov._replace(up=live.model.fov.up, forward=live.model.fov.forward))
    return Revised(live, classes)


class _Review(NamedTuple):
    settings: Settings
    view: View
    centre: Noise  # as the settings give it
    data: Data
    checkpoint: Estimator | None
    width: int = 0  # of the beam, if it is not to be as the settings say

    @property
    def learns(self) -> bool:
        return (
            self.settings.changes.learn_noise and not self.settings.noise.learnt and len(self.data.sightings) >= FEWEST
        )

    def score(self, revised: Revised) -> float:
        noise = revised.estimator.model.noise
        return revised.estimator.score + log_prior(noise, self.centre) - HARM * (noise.turn > 3 * self.centre.turn)

    def replayed(self, model: Model, classes: Classes, like: Estimator | None = None) -> Revised:
        """A search, or a pass that explains all but the latest sightings `like` another."""
        estimator = fresh(self.settings, model, self.data, self.checkpoint, self.width)
        estimator.run(self.data._replace(classes=classes), *([like.chosen[:-UNSETTLED]] if like else []))
        return Revised(estimator, classes)

    def doubting(self, model: Model, classes: Classes, live: Estimator) -> list[Revised]:
        """Too much trust in odometry hides the closures that would show how poor it is. So search with less trust,
        if it has slipped of late, or if too few objects are in view to rule that out.
        """
        noise, likelihood = model.noise, Likelihood(self.settings, live.chosen, self.data)
        heading, tilt, turn = (POORER * value for value in (noise.heading, noise.tilt, noise.turn))
        poorer = model._replace(noise=noise._replace(heading=heading, tilt=tilt, turn=turn))
        if not has_slipped(live) and likelihood(poorer) < likelihood(model) - RULED_OUT:
            return []
        stiller = classes._replace(moving=np.where(classes.restless, 1, STILLER) * classes.moving)
        found = self.replayed(poorer, stiller)
        if np.array_equal(found.estimator.chosen["label"], live.chosen["label"]):
            return []
        return [self.replayed(*self.refitted(*found), found.estimator)]

    def challenged(self, model: Model, classes: Classes) -> tuple[Model, Classes]:
        """A fit to wrong explanations can bear them out. So others get a try on the latest sightings, from scratch."""
        centre, sightings = self.centre, self.data.sightings
        sharp = Noise._make([*centre[:ODOMETRY], *(SHARP * value for value in centre[ODOMETRY:-3]), *centre[-3:]])
        poor = Noise(*np.maximum(POOR, centre[:ODOMETRY]).tolist(), *sharp[ODOMETRY:])
        steps = self.data.steps[sightings["step"][max(len(sightings) - TRIAL, 0)] :].copy()
        sightings = sightings[steps[0]["first"] :].copy()
        sightings["step"] -= sightings["step"][0]
        steps["end"], steps["first"] = steps["end"] - steps[0]["first"], steps["first"] - steps[0]["first"]
        trial = self._replace(
            data=Data(steps, sightings, Facts({0: Start(np.eye(4), 0.0, 0.0, FIRST)}, {}, []), classes),
            checkpoint=None,
            width=TRIAL_WIDTH,
        )
        best = trial.replayed(model, classes)
        score = trial.score(best) + MARGIN
        for noise in (sharp, poor) if model.witnessed else (sharp,):
            faults = model.faults._replace(biased=model.faults.biased or noise is poor)
            other = trial.replayed(
                *trial.refitted(*trial.replayed(model._replace(noise=noise, faults=faults), classes))
            )
            if trial.score(other) > score:
                best, score = other, trial.score(other)
        return best.estimator.model._replace(witnessed=model.witnessed), best.classes

    def refitted(self, estimator: Estimator, classes: Classes) -> tuple[Model, Classes]:
        settings, centre = self.settings, self.centre
        rates, classes = fit_rates(estimator, self.data._replace(classes=classes))
        witnessed = witnesses(*estimator.objects(), self.view) >= WITNESSES
        noise = estimator.model.noise if self.learns else centre
        if not witnessed:
            noise = Noise(*np.minimum(noise[:ODOMETRY], centre[:ODOMETRY]).tolist(), *noise[ODOMETRY:])
        model = estimator.model._replace(
            noise=noise, fov=self.view, rates=rates, witnessed=witnessed or settings.noise.learnt
        )
        if self.learns:
            likelihood = Likelihood(settings, estimator.chosen, self.data)
            for fault in Faults._fields * model.witnessed:
                faulty = model._replace(faults=model.faults._replace(**{fault: True}))
                model = faulty if faulty != model and likelihood(faulty) > likelihood(model) + MARGIN else model
            model = model._replace(noise=fit_noise(model, likelihood, centre, prior_covariance(settings, model)))
        return model, classes
