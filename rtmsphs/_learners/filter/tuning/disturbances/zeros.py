"""How far the zeros of a mechanism's position sensors have moved since the model was learned."""

import numpy as np

from rtmsphs._angles import wrap
from rtmsphs._kernels.advance import HUGE
from rtmsphs._kernels.layout import DETAIL
from rtmsphs._learners.filter.filter import Filter
from rtmsphs._types import Array

from ..outcomes import Zeros
from ..policy import DISTURBANCE
from ..tuner import Job, Steps
from .excerpt import Excerpt

_STARTS = 8  # Around the circle. Gauss-Newton finds an angle's zero from half the way between two.
_ROUNDS = 3


def find_zeros(job: Job) -> Steps[Zeros]:
    """What the episode so far says must be added to the zeros. An angle's stays within half a turn."""
    live, d = job.live, job.live.setup.kind.dof
    old = live.arrays.sensors["zero"][:d]
    new = old + (yield from moved_zeros(live, Excerpt(live, job.rows, int(live.status["first"]))))
    return Zeros(np.where(live.setup.angles[:d] & (np.abs(new) > np.pi), wrap(new), new) - old)


def moved_zeros(model: Filter, part: Excerpt) -> Steps[Array]:
    """What must be taken off each position's readings for the model to predict them best, by Gauss-Newton."""
    setup, d = model.setup, model.setup.kind.dof
    widths = np.where(setup.angles[:d], np.pi, model.design.scales.survey.spread[:d])
    model = model.copy()
    model.arrays.sensors["level"] = HUGE  # A wrong zero must show in full, and not pass for spikes.

    def errors(zeros: Array) -> tuple[Array, float]:
        """The normalised innovations, and their negative log-likelihood."""
        records = np.empty((len(part.rows) - part.first, model.record.shape[1]))
        trial = part.begun(model)
        trial.resume(part.less(zeros).rows, len(part.rows), records)
        return np.nan_to_num(records[:, DETAIL : DETAIL + setup.states]).ravel(), -float(trial.status["likelihood"])

    zeros, axes = np.zeros(d), np.eye(d)
    for j in np.flatnonzero(setup.angles[:d]):
        starts = zeros + np.outer(wrap(2 * np.pi * np.arange(_STARTS) / _STARTS), axes[j])
        costs = []
        for start in starts:
            costs.append(errors(start)[1] + 0.5 * DISTURBANCE.zero**2 * bool(start[j]))
            yield
        zeros = starts[np.argmin(costs)]
    for _ in range(_ROUNDS):
        here = errors(zeros)[0]
        slopes = np.column_stack([(errors(zeros + 1e-4 * step)[0] - here) / 1e-4 for step in axes * widths])
        slopes, here = (x / max(np.sqrt(np.mean(here**2)), 1.0) for x in (slopes, here))
        covariance = np.linalg.inv(slopes.T @ slopes + axes)
        zeros = zeros - widths * (covariance @ (slopes.T @ here + zeros / widths * ~setup.angles[:d]))
        yield
    zeros = np.where(setup.angles[:d], wrap(zeros), zeros)
    return np.where(np.abs(zeros) > DISTURBANCE.zero * widths * np.sqrt(covariance.diagonal()), zeros, 0.0)
