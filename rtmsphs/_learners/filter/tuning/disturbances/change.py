"""Models of a plant that has changed, which start from the old one and learn from an excerpt on."""

import numpy as np
from scipy.linalg import qr, solve_triangular

from rtmsphs._kernels.layout import MEAN, MEASURED, PRIOR_MEAN, PRIOR_PRECISION, PRIOR_SHARE
from rtmsphs._learners.filter.evidence import Evidence
from rtmsphs._learners.filter.filter import Filter
from rtmsphs._types import Array

from ..designs.search import search
from ..policy import DISTURBANCE
from ..samples.memory import mark
from ..tuner import Job, Steps, Tuner
from .excerpt import Excerpt

_LEAD = 8  # Samples that find a state.
_POINTS = 24  # States at which two models are compared.


def widened(model: Filter, change: Array | float, novelty: float) -> Evidence:
    """Evidence under which the model has its present mean, but the plant's own terms are uncertain again.

    A term may have changed by the share `change` of itself. One that was not there may be the share `novelty` of
    its prior's width.
    """
    setup, head, new = model.setup, model.head, Filter(model.setup, model.design).arrays.vectors[:, : model.head]
    mean, precision = model.arrays.vectors[MEAN, :head], new[PRIOR_PRECISION] * new[PRIOR_SHARE]
    own = np.arange(head) < model.blocks.parameters.stop  # The sensors and the actuator stay as they were.
    own[model.blocks.parameters] = [not setup.program.names[k].startswith("_") for k in setup.free]
    more = own * np.hypot(change * mean, novelty / np.sqrt(precision))
    factor = qr(np.vstack([model.arrays.factor[:head, :head], np.diag(more)]), mode="r")[0][:head]
    rows = solve_triangular(factor, np.eye(head), trans="T")
    return Evidence(rows, rows @ mean + factor @ (precision * (mean - new[PRIOR_MEAN])))


def restarted(job: Job, part: Excerpt, model: Filter, evidence: Evidence) -> Filter:
    """A checkpoint at the excerpt's start, with this model's design, that knows nothing but the evidence.

    It stands for all earlier samples, so no retune will replay those.
    """
    new = Filter(model.setup, model.design).start(evidence).settle(evidence)
    new.arrays.sensors[:], new.arrays.axes[:] = job.live.arrays.sensors, model.arrays.axes
    return new.as_checkpoint(part.start, int(job.live.status["first"]))


def learned(job: Job, begin: Filter, stop: int) -> Filter:
    """The model after the samples from that checkpoint to `stop`, taken as the plant's own motion.

    The first few only find the state: linearised about a wrong one, so uncertain a model would go astray.
    """
    rows, tracker = job.rows.copy(), begin.copy()
    mark(rows, begin.count, stop, False)
    tracker.arrays.sensors["zero"] = 0.0
    tracker.track(rows, np.array([begin.count + _LEAD]))
    model = tracker.unforced()
    model.resume(rows, stop)
    return model


def redesigned(job: Job, begin: Filter, stop: int) -> Steps[Filter]:
    """The same by a whole retune, for a change that needs other terms than the model has."""
    rows, model = job.rows.copy(), begin.copy()
    mark(rows, begin.count, stop, False)
    model.rewind(stop, 0)
    fit = yield from search(Tuner(Job(model, [begin, begin], rows, job.validator)))
    for name in "tolerance", "stiction":
        fit.filter.arrays.axes[name] = begin.arrays.axes[name]
    return fit.filter.settle(fit.evidence)


def is_blocked(old: Filter, new: Filter, part: Excerpt) -> bool:
    """Whether some axis has all but stopped answering the inputs, or some mix of axes answering anything."""
    setup, n, seen = old.setup, old.setup.states, old.design.scales.survey
    rows = part.rows[part.first :: (len(part.rows) - part.first) // _POINTS + 1]
    readings, axes = rows[:, MEASURED : MEASURED + n], slice(setup.kind.dof, setup.kind.dof + setup.learned)
    points = np.hstack([np.where(np.isnan(readings), seen.centre, readings), rows[:, setup.planes :]])

    def responses(model: Filter) -> Array:
        """(1 + m, N, axes): the drift and what each input of its usual size adds, over the states' usual rates."""
        drift, G = np.split(model.outputs(points, 1 + n, n * (1 + setup.inputs))[..., 0], [n], axis=1)
        ports = np.moveaxis(G.reshape(len(G), n, setup.inputs) * seen.input_spread, 2, 0)
        return (np.concatenate([drift[None], ports]) / seen.rate)[..., axes]

    before, after = responses(old), responses(new)
    driven, left = (np.sqrt(np.sum(table[1:] ** 2, axis=(0, 1))) for table in (before, after))
    _, sizes, mixes = np.linalg.svd(before.reshape(-1, setup.learned), full_matrices=False)
    felt = sizes > DISTURBANCE.blocked**2 * sizes[0]
    kept = np.linalg.svd(after.reshape(-1, setup.learned) @ mixes[felt].T / sizes[felt], compute_uv=False)
    undriven = (left < DISTURBANCE.blocked * driven) & (driven > DISTURBANCE.blocked * driven.max())
    return bool(undriven.any() or np.any(kept < DISTURBANCE.blocked))
