"""What a disturbance that lasts is, by which model needs the least outside force to explain its latest samples."""

from typing import NamedTuple

import numpy as np

from rtmsphs._angles import wrap
from rtmsphs._kernels.layout import MEASURED
from rtmsphs._learners.events import CHANGE, FORCE, RETURN, SILENT, STEADY, ZERO
from rtmsphs._learners.filter.filter import Filter
from rtmsphs._types import Array

from ..outcomes import Diagnosis, Retuned
from ..policy import DISTURBANCE
from ..samples.selection import travel
from ..tuner import Job, Steps
from .change import is_blocked, learned, redesigned, restarted, widened
from .excerpt import Excerpt
from .zeros import moved_zeros

SHORTEST, LONGEST = np.pi, 4 * np.pi  # Radians of motion that are looked at.
FEWEST = 48  # Samples in the shortest of those, however sparse they are.
_READINGS = 24  # Times at which a force is read.


class _Forces(NamedTuple):
    """The size of a tracked force over the usual one, and of its variation about its mean."""

    size: float
    variation: float
    axis: int  # On which it is largest.
    is_steady: bool  # Judged by medians, since its onset or its end may be among the samples.


def samples(model: Filter, radians: float) -> int:
    """The samples in so much of the plant's motion, as far as the memory holds them."""
    seen = model.design.scales.survey
    return int(min(radians * max(1 / (seen.frequency * seen.step), FEWEST / SHORTEST), model.setup.block / 2))


def diagnose(job: Job) -> Steps[Diagnosis]:
    """The cause, and for a lasting change the model that has learned it."""
    live, shortest, longest = job.live, samples(job.live, SHORTEST), samples(job.live, LONGEST)
    # A disturbance may open with a knock, so its first half is left out.
    length = int(np.clip((live.count - job.since) / 2, shortest, longest))
    part = Excerpt(live, job.rows, max(live.count - length, int(live.status["first"])))
    if part.is_blind or live.count - part.start < FEWEST / 2:
        return Diagnosis(FORCE)
    running = _forces(live, part)
    yield
    # Under feedback a steady force is minus the input's too, so only an input that varies can be seen not to arrive.
    if live.setup.inputs and _forces(live, part.without_input()).size < DISTURBANCE.explained * running.variation:
        return Diagnosis(SILENT)
    if job.resumed:
        zeros = yield from moved_zeros(live, part)
        if _forces(live, part.less(zeros)).size < DISTURBANCE.explained * running.size:
            return Diagnosis(ZERO, zeros=zeros)
    yield
    if found := _returned(job, part, running):
        return found
    if running.is_steady or running.variation < live.arrays.axes["tolerance"].min():
        return Diagnosis(STEADY)
    # A model that is free to change can fit any force over a little motion, so there must have been more than that.
    if _path(job)[running.axis] < 1.0:
        return Diagnosis(FORCE)
    yield
    return (yield from _changed(job, part, running, thorough=length >= longest))


def _changed(job: Job, part: Excerpt, running: _Forces, thorough: bool) -> Steps[Diagnosis]:
    """Learn from two thirds of the samples, and test on all. If that fails, a `thorough` trial is a whole retune."""
    live = job.live

    def explains(model: Filter) -> bool:
        left = _forces(model, part).size
        is_small = thorough or left < DISTURBANCE.most_left * live.arrays.axes["tolerance"].min()
        return left < DISTURBANCE.explained * running.variation and is_small and not is_blocked(live, model, part)

    stop = part.start + 2 * (live.count - part.start) // 3
    wide = restarted(job, part, live, widened(live, DISTURBANCE.change, 0.0))
    trial = learned(job, wide, stop)
    # A term that these samples say nothing of must outweigh whatever prior a later retune chooses, to keep its value.
    before, after = (np.linalg.norm(f.arrays.factor[: f.head, : f.head], axis=0) for f in (wide, trial))
    change = np.where(after < DISTURBANCE.informed * before, DISTURBANCE.change, DISTURBANCE.change / 2)
    begin = restarted(job, part, live, widened(live, change, DISTURBANCE.novelty))
    yield
    found = explains(trial)
    if thorough and not found:
        trial = yield from redesigned(job, begin, stop)
        yield
        found = explains(trial)
    return Diagnosis(CHANGE, model=Retuned(trial, [begin, begin])) if found else Diagnosis(FORCE)


def returned(job: Job) -> Diagnosis | None:
    """The model from before the last change, if the plant is as it was then. That change may have been a hand."""
    live = job.live
    start = live.count - samples(live, SHORTEST)
    if not job.former or start < live.status["first"] or (part := Excerpt(live, job.rows, start)).is_blind:
        return None
    return _returned(job, part, _forces(live, part))


def _returned(job: Job, part: Excerpt, running: _Forces) -> Diagnosis | None:
    # At rest any model will do.
    felt = DISTURBANCE.explained * running.size > 2 * job.live.arrays.axes["tolerance"].min()
    if not (job.former and felt and _forces(job.former, part).size < DISTURBANCE.explained * running.size):
        return None
    begin = restarted(job, part, job.former, job.former.evidence())
    return Diagnosis(RETURN, model=Retuned(learned(job, begin, job.live.count), [begin, begin]))


def _path(job: Job) -> Array:
    """How far each axis has gone since the disturbance began, over what it usually does in half a swing."""
    live, d = job.live, job.live.setup.learned
    start, stride = max(job.since, live.count - live.setup.block), max(samples(live, SHORTEST) // 6, 1)
    X = job.rows[np.arange(start, live.count, stride) % len(job.rows), MEASURED : MEASURED + d]
    steps = np.diff(X, axis=0)
    path = np.nansum(np.abs(np.where(live.setup.angles[:d], wrap(steps), steps)), axis=0)
    path /= travel(live.design.scales.survey)[:d]
    return np.where(np.isfinite(steps).mean(axis=0) > 0.5, path, np.inf)


def _forces(model: Filter, part: Excerpt) -> _Forces:
    """Track the samples with this model fixed."""
    stops = np.linspace(part.first, len(part.rows), _READINGS + 1)[_READINGS // 6 :].astype(int)
    shares = part.begun(model).track(part.rows, stops)
    power, middle = np.mean(shares**2, axis=0), np.median(shares, axis=0)
    steady = np.median(np.linalg.norm(shares - middle, axis=1)) < DISTURBANCE.explained * np.linalg.norm(middle)
    return _Forces(np.sqrt(power.sum()), np.sqrt(shares.var(axis=0).sum()), int(power.argmax()), bool(steady))
