"""Trying the option that would add a missing force, so that it is advised only if it predicts better."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._filter import prior
from .._filter.filter import Filter
from .._filter.setup import Setup
from . import suspects
from .judge import Judge, Panel
from .search import search
from .tuner import Job, Steps, Tuner

SLIGHT = 0.002  # A smaller unexplained share of the motion is worth no word, and no trial.
_BETTER = 0.8  # The ratio of prediction errors under which an option is worth its cost.


def trials(tuner: Tuner, model: Filter, panel: Panel) -> Steps[dict[str, Any]]:
    """For each force that the design lacks: the samples at its option's trial, and the errors without and with it.

    An option is tried again once the samples have doubled.
    """
    design, found = model.design, dict(tuner.live.design.trials)
    for name in design.lacks if design.unexplained >= SLIGHT and panel.stretches else ():
        due = name in suspects.OPTIONS and (name not in found or model.count >= 2 * found[name][0])
        if due and (setup := model.setup.varied(*suspects.OPTIONS[name])):
            own = other = panel.score(model)
            with suppress(ArithmeticError, np.linalg.LinAlgError):
                other = panel.score((yield from _learned(tuner, model, setup)))
            found[name] = np.array([model.count, own.error, other.error if own.is_worse(other) else own.error])
    return found


def advised(model: Filter) -> dict[str, tuple[float, float]]:
    """The missing forces whose option did better, with the prediction errors without and with it."""
    tried = {name: model.design.trials[name] for name in model.design.lacks if name in model.design.trials}
    return {name: (own, other) for name, (_, own, other) in tried.items() if other < _BETTER * own}


def _learned(tuner: Tuner, model: Filter, setup: Setup) -> Steps[Filter]:
    """A model with other options, learned afresh from the liveliest samples."""
    rows = np.concatenate(tuner.scored.liveliest(tuner.seen, setup.block // 3))
    first = prior.first_design(setup, prior.scales(setup, tuner.seen, tuner.planes))
    start = Filter(setup, replace(first, noise=model.design.noise, delay=model.delay, lag=model.lag)).start()
    start.rewind(len(rows), 0)
    yield
    fit = yield from search(Tuner(Job(start, [], rows, Judge.new(start))))
    return fit.filter.settle(fit.evidence)
