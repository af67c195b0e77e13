"""What a disturbance that lasts is, by which model needs the least outside force to explain its latest samples."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from .._angles import wrap
from .._filter.evidence import Evidence
from .._filter.filter import Filter
from .._kernels.layout import MEAN, MEASURED, PRIOR_MEAN, PRIOR_PRECISION, PRIOR_SHARE
from .._types import Array
from .excerpt import Excerpt
from .memory import mark
from .search import search
from .stretches import travel
from .tuner import Job, Outcome, Steps, Tuner
from .zeros import moved_zeros

FORCE, STEADY, SILENT, ZERO, CHANGE, RETURN = CAUSES = "force", "steady", "silent", "zero", "change", "return"
SHORTEST, LONGEST = np.pi, 4 * np.pi  # Radians of motion that are looked at.
FEWEST = 48  # Samples in the shortest of those, however sparse they are.
_LEAD, _LOOKS = 8, 24  # Samples that find a state, and times at which a force is read.
_EXPLAINED = 0.35  # A cause leaves at most this share of the force.
# The deviation of a change: a share of each term of the model, and of the prior's width for one that was not there.
_CHANGE, _NEW = 0.6, 0.05
_BLOCKED = 0.2  # A plant that keeps less of some response is held, and not loaded.


class _Forces(NamedTuple):
    """The size of a tracked force over the usual one, and of its variation about its mean."""

    size: float
    variation: float
    axis: int  # On which it is largest.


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
    if outcome := _returned(job, part, running):
        return outcome
    if running.variation < max(_EXPLAINED * running.size, live.arrays.axes["tolerance"].min()):
        return Outcome(cause=STEADY)
    # A model that is free to change can fit any force over a little motion. So there must have been more than that,
    # and the model is tested on more than it has learned.
    if _path(job)[running.axis] < 1.0:
        return Outcome(cause=FORCE)
    yield
    wide = _restarted(job, part, live, _widened(live, _CHANGE, 0.0))
    trial = _learned(job, wide, stop := part.start + 2 * (live.count - part.start) // 3)
    # A term that these samples say nothing of must outweigh whatever prior a later retune chooses, to keep its value.
    before, after = (np.linalg.norm(f.arrays.factor[: f.head, : f.head], axis=0) for f in (wide, trial))
    begin = _restarted(job, part, live, _widened(live, np.where(after < 0.9 * before, _CHANGE, _CHANGE / 2), _NEW))
    for last in (length < longest, True):
        yield
        if _forces(trial, part).size < _EXPLAINED * running.variation and not _is_blocked(live, trial, part):
            return Outcome(trial, [begin, begin], CHANGE)
        if last:
            break
        trial = yield from _redesigned(job, begin, stop)
    return Outcome(cause=FORCE)


def returned(job: Job) -> Outcome | None:
    """The model from before the last change, if the plant is as it was then. That change may have been a hand."""
    live = job.live
    start = live.count - samples(live, SHORTEST)
    if not job.former or start < live.status["first"] or (part := Excerpt(live, job.rows, start)).is_blind:
        return None
    return _returned(job, part, _forces(live, part))


def _returned(job: Job, part: Excerpt, running: _Forces) -> Outcome | None:
    felt = _EXPLAINED * running.size > 2 * job.live.arrays.axes["tolerance"].min()  # At rest any model will do.
    if not (job.former and felt and _forces(job.former, part).size < _EXPLAINED * running.size):
        return None
    begin = _restarted(job, part, job.former, job.former.evidence())
    return Outcome(_learned(job, begin, job.live.count), [begin, begin], RETURN)


def _path(job: Job) -> Array:
    """How far each axis has gone since the disturbance began, over what it usually does in half a swing."""
    live, d = job.live, job.live.setup.learned
    start, stride = max(job.since, live.count - live.setup.block), max(samples(live, SHORTEST) // 6, 1)
    X = job.rows[np.arange(start, live.count, stride) % len(job.rows), MEASURED : MEASURED + d]
    steps = np.diff(X, axis=0)
    path = np.nansum(np.abs(np.where(live.setup.angles[:d], wrap(steps), steps)), axis=0) / travel(live.design)[:d]
    return np.where(np.isfinite(steps).mean(axis=0) > 0.5, path, np.inf)


def _forces(model: Filter, part: Excerpt) -> _Forces:
    """Track the samples with this model fixed."""
    stops = np.linspace(part.first, len(part.rows), _LOOKS + 1)[_LOOKS // 6 :].astype(int)
    shares = part.begun(model).track(part.rows, stops)
    power = np.mean(shares**2, axis=0)
    return _Forces(float(np.sqrt(power.sum())), float(np.sqrt(shares.var(axis=0).sum())), int(power.argmax()))


def _widened(model: Filter, change: Array | float, novelty: float) -> Evidence:
    """Evidence under which the model has its present mean, but the plant's own terms are uncertain again.

    A term may have changed by the share `change` of itself. One that was not there may be the share
    `novelty` of its prior's width.
    """
    setup, head, new = model.setup, model.head, Filter(model.setup, model.design).arrays.vectors[:, : model.head]
    mean, precision = model.arrays.vectors[MEAN, :head], new[PRIOR_PRECISION] * new[PRIOR_SHARE]
    own = np.arange(head) < model.blocks.parameters.stop  # The sensors and the actuator stay as they were.
    own[model.blocks.parameters] = [not setup.program.names[k].startswith("_") for k in setup.free]
    more = own * np.hypot(change * mean, novelty / np.sqrt(precision))
    factor = qr(np.vstack([model.arrays.factor[:head, :head], np.diag(more)]), mode="r")[0][:head]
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
    mark(rows, begin.count, stop, False)
    tracker.arrays.sensors["zero"] = 0.0
    tracker.track(rows, np.array([begin.count + _LEAD]))
    model = tracker.unforced()
    model.resume(rows, stop)
    return model


def _redesigned(job: Job, begin: Filter, stop: int) -> Steps[Filter]:
    """The same by a whole retune, for a change that needs other terms than the model has."""
    rows, model = job.rows.copy(), begin.copy()
    mark(rows, begin.count, stop, False)
    model.rewind(stop, 0)
    fit = yield from search(Tuner(Job(model, [begin, begin], rows, job.judge)))
    for name in "tolerance", "stiction":
        fit.filter.arrays.axes[name] = begin.arrays.axes[name]
    return fit.filter.settle(fit.evidence)


def _is_blocked(old: Filter, new: Filter, part: Excerpt) -> bool:
    """Whether some axis has all but stopped answering the inputs, or some mix of axes answering anything."""
    setup, n, seen = old.setup, old.setup.states, old.design.scales.survey
    rows = part.rows[part.first :: (len(part.rows) - part.first) // _LOOKS + 1]
    readings, axes = rows[:, MEASURED : MEASURED + n], slice(n - setup.learned, n)
    points = np.hstack([np.where(np.isnan(readings), seen.centre, readings), rows[:, setup.planes :]])

    def responses(model: Filter) -> Array:
        """(1 + m, N, axes): the drift and what each input of its usual size adds, over the states' usual rates."""
        drift, G = np.split(model.outputs(points, 1 + n, n * (1 + setup.inputs))[..., 0], [n], axis=1)
        ports = np.moveaxis(G.reshape(len(G), n, setup.inputs) * seen.input_spread, 2, 0)
        return (np.concatenate([drift[None], ports]) / seen.rate)[..., axes]

    before, after = responses(old), responses(new)
    driven, left = (np.sqrt(np.sum(table[1:] ** 2, axis=(0, 1))) for table in (before, after))
    _, sizes, mixes = np.linalg.svd(before.reshape(-1, setup.learned), full_matrices=False)
    felt = sizes > _BLOCKED**2 * sizes[0]
    kept = np.linalg.svd(after.reshape(-1, setup.learned) @ mixes[felt].T / sizes[felt], compute_uv=False)
    return bool(np.any((left < _BLOCKED * driven) & (driven > _BLOCKED * driven.max())) or np.any(kept < _BLOCKED))
