"""Trying the option that would add a missing force, so that it is advised only if it predicts better."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from rtmsphs._learners.filter import prior
from rtmsphs._learners.filter.filter import Filter
from rtmsphs._learners.filter.prior import Design
from rtmsphs._learners.filter.setup import Setup
from rtmsphs._types import Array

from ..designs.search import search
from ..tuner import Job, Steps, Tuner
from ..validation.cross_validation import ValidationSet, Validator
from . import suspects

_ALIKE = suspects.DELAY, suspects.LAG  # Their regressors hardly differ, so a trial of both decides.


def trials(tuner: Tuner, model: Filter, validation: ValidationSet) -> Steps[dict[str, Array]]:
    """For each force that the design may lack: the samples at its option's trial, and the errors without and with it.

    An option is tried again once the samples have doubled. One that is not plainly better counts as equal.
    """
    found = dict(tuner.live.design.trials)
    for name in [name for lack in model.design.lacks for name in _rivals(lack) if name in suspects.OPTIONS]:
        due = name not in found or model.count >= 2 * found[name][0]
        if not (due and (setup := model.setup.varied(*suspects.OPTIONS[name]))):
            continue
        own = other = validation.score(model)
        if own.is_imperfect:
            with suppress(ArithmeticError, np.linalg.LinAlgError):
                other = validation.score((yield from _learned(tuner, model, setup)))
            found[name] = np.array([model.count, own.error, other.error if own.is_worse(other) else own.error])
    return found


def advised(design: Design, lack: str) -> tuple[str, float, float] | None:
    """The suspect whose option did best against this lack, and the errors without and with it. None if none helped."""
    tried = [(name, found.item(1), found.item(2)) for name, found in design.trials.items() if name in _rivals(lack)]
    return min((trial for trial in tried if trial[2] < trial[1]), key=lambda trial: trial[2] / trial[1], default=None)


def _rivals(lack: str) -> tuple[str, ...]:
    return _ALIKE if lack in _ALIKE else (lack,)


def _learned(tuner: Tuner, model: Filter, setup: Setup) -> Steps[Filter]:
    """A model with other options, learned afresh from the most active samples."""
    rows = tuner.most_active(setup.block // 3)
    first = prior.first_design(setup, prior.scales(setup, tuner.seen, tuner.planes))
    start = Filter(setup, replace(first, noise=model.design.noise).actuated(model.actuation)).start()
    start.rewind(len(rows), 0)
    yield
    fit = yield from search(Tuner(Job(start, [], rows, Validator.new(start))))
    return fit.filter.settle(fit.evidence)
