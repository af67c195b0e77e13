"""What a disturbance that lasts is, by which model needs the least outside force to explain its latest samples."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from .._filter.evidence import Evidence
from .._filter.filter import Filter
from .._kernels.layout import MEAN, MEASURED, PRIOR_MEAN, PRIOR_PRECISION, PRIOR_SHARE
from .._types import Array
from .excerpt import Excerpt
from .memory import unmark
from .search import search
from .tuner import Job, Outcome, Steps, Tuner
from .zeros import moved_zeros

FORCE, STEADY, SILENT, ZERO, CHANGE = CAUSES = "force", "steady force", "silent input", "moved zero", "change"
SHORTEST, LONGEST = np.pi, 4 * np.pi  # Radians of motion that are looked at.
FEWEST = 48  # Samples in the shortest of those, however sparse they are.
_LEAD, _LOOKS = 8, 24  # Samples that find a state, and times at which a force is read.
_EXPLAINED = 0.35  # A cause leaves at most this share of the force.
# The deviation of a change: a share of each term of the model, and of the prior's width for one that was not there.
_CHANGE, _NEW = 0.6, 0.05
_BLOCKED = 0.15  # An axis that keeps less of its answer to the input is held, and not loaded.


class _Forces(NamedTuple):
    """The size of a tracked force over the usual one, and of its variation about its mean."""

    size: float
    variation: float


def samples(model: Filter, radians: float) -> int:
    """The samples in so much of the plant's motion, as far as the memory holds them."""
    seen = model.design.scales.survey
    return int(min(radians * max(1 / (seen.frequency * seen.step), FEWEST / SHORTEST), model.setup.block / 2))


def diagnose(job: Job) -> Steps[Outcome]:
    """The cause, and for a lasting change the model that has learned it."""
    live, shortest, longest = job.live, samples(job.live, SHORTEST), samples(job.live, LONGEST)
    # A disturbance may open with a knock, so its first half is left out.
    length = int(np.clip((live.count - job.since) / 2, shortest, longest))
    part = Excerpt(live, job.rows, max(live.count - length, int(live.status["first"])))
    if part.is_blind or live.count - part.start < FEWEST / 2:
        return Outcome(cause=FORCE)
    running = _forces(live, part)
    yield
    # Under feedback a steady force is minus the input's too, so only an input that varies can be seen not to arrive.
    if live.setup.inputs and _forces(live, part.without_input()).size < _EXPLAINED * running.variation:
        return Outcome(cause=SILENT)
    if job.resumed:
        zeros = yield from moved_zeros(live, part)
        if _forces(live, part.less(zeros)).size < _EXPLAINED * running.size:
            return Outcome(cause=ZERO, zeros=zeros)
    yield
    if job.former and _forces(job.former, part).size < _EXPLAINED * running.size:
        begin = _restarted(job, part, job.former, job.former.evidence())
        return Outcome(_learned(job, begin, live.count), [begin, begin], CHANGE)
    if running.variation < max(_EXPLAINED * running.size, live.arrays.axes["tolerance"].min()):
        return Outcome(cause=STEADY)
    yield
    # A model that is free to change can fit a short stretch of any force, so it is tested on more than it has learned.
    begin = _restarted(job, part, live, _widened(live))
    stop = part.start + 2 * (live.count - part.start) // 3
    trial = _learned(job, begin, stop)
    for last in (length < longest, True):
        yield
        if _forces(trial, part).size < _EXPLAINED * running.variation and not _is_blocked(live, trial, part):
            return Outcome(trial, [begin, begin], CHANGE)
        if last:
            break
        trial = yield from _redesigned(job, begin, stop)
    return Outcome(cause=FORCE)


def _forces(model: Filter, part: Excerpt) -> _Forces:
    """Track the samples with this model fixed."""
    stops = np.linspace(part.first, len(part.rows), _LOOKS + 1)[_LOOKS // 6 :].astype(int)
    shares = part.begun(model).track(part.rows, stops)
    return _Forces(*(float(np.sqrt(np.mean(x**2, axis=0).sum())) for x in (shares, shares - shares.mean(axis=0))))


def _widened(model: Filter) -> Evidence:
    """Evidence under which the model has its present mean, but the plant's own terms are uncertain again."""
    setup, head, new = model.setup, model.head, Filter(model.setup, model.design).arrays.vectors[:, : model.head]
    mean, precision = model.arrays.vectors[MEAN, :head], new[PRIOR_PRECISION] * new[PRIOR_SHARE]
    own = np.arange(head) < model.blocks.parameters.stop  # The sensors and the actuator stay as they were.
    own[model.blocks.parameters] = [not setup.program.names[k].startswith("_") for k in setup.free]
    change = own * np.hypot(_CHANGE * mean, _NEW / np.sqrt(precision))
    factor = qr(np.vstack([model.arrays.factor[:head, :head], np.diag(change)]), mode="r")[0][:head]
    rows = solve_triangular(factor, np.eye(head), trans="T")
    return Evidence(rows, rows @ mean + factor @ (precision * (mean - new[PRIOR_MEAN])))


def _restarted(job: Job, part: Excerpt, model: Filter, evidence: Evidence) -> Filter:
    """A checkpoint at the excerpt's start, with this model's design, that knows nothing but the evidence.

    It stands for all earlier samples, so no retune will replay those.
    """
    new = Filter(model.setup, model.design).start(evidence).settle(evidence)
    new.arrays.sensors[:], new.arrays.axes[:] = job.live.arrays.sensors, model.arrays.axes
    new.rewind(part.start, int(job.live.status["first"]))
    new.status["fresh"] = 0
    return new


def _learned(job: Job, begin: Filter, stop: int) -> Filter:
    """The model after the samples from that checkpoint to `stop`, taken as the plant's own motion.

    The first few only find the state: linearised about a wrong one, so uncertain a model would go astray.
    """
    rows, tracker = job.rows.copy(), begin.copy()
    unmark(rows, begin.count, stop)
    tracker.arrays.sensors["zero"] = 0.0
    tracker.track(rows, np.array([begin.count + _LEAD]))
    model = tracker.unforced()
    model.resume(rows, stop)
    return model


def _redesigned(job: Job, begin: Filter, stop: int) -> Steps[Filter]:
    """The same by a whole retune, for a change that needs other terms than the model has. It has yet to be passed."""
    rows, model = job.rows.copy(), begin.copy()
    unmark(rows, begin.count, stop)
    model.rewind(stop, 0)
    fit = yield from search(Tuner(Job(model, [begin, begin], rows, job.judge)))
    return fit.filter.settle(fit.evidence)


def _is_blocked(old: Filter, new: Filter, part: Excerpt) -> bool:
    """Whether some state has all but stopped answering the inputs."""
    setup, n = old.setup, old.setup.states
    if not setup.inputs:
        return False
    rows = part.rows[part.first :: len(part.rows) // _LOOKS + 1]
    readings = rows[:, MEASURED : MEASURED + n]
    X = np.where(np.isnan(readings), old.arrays.state[0], readings)
    before, after = (_ports(model, np.hstack([X, rows[:, setup.planes :]])) for model in (old, new))
    before, after = (np.sqrt(np.sum(G**2, axis=(0, 2))) / old.design.scales.survey.rate for G in (before, after))
    return bool(np.any((after < _BLOCKED * before) & (before > _BLOCKED * before.max())))


def _ports(model: Filter, points: Array) -> Array:
    """G (N, n, m), for inputs of their usual size."""
    n, m = model.setup.states, model.setup.inputs
    return model.outputs(points, 1 + 2 * n, n * m)[..., 0].reshape(-1, n, m) * model.design.scales.survey.input_spread
