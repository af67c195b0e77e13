"""One retune: survey the memory, choose a design, and replay the memory into a new filter."""

import gc
from dataclasses import replace

import numpy as np

from rtmsphs._kernels.layout import FORCED, MEAN, ZEROING
from rtmsphs._plants.frozen.kernels import expand
from rtmsphs._plants.structure import Structure
from rtmsphs._types import Array

from .. import prior
from ..filter import Filter
from ..setup import Setup
from .designs.search import search, smaller_change
from .disturbances.diagnosis import diagnose, returned
from .disturbances.gate import has_tolerances, set_tolerances
from .disturbances.power import powered_from
from .disturbances.zeros import find_zeros
from .missing.advice import trials
from .missing.residuals import examined
from .noise import innovations
from .outcomes import Outcome, Retuned, new_model
from .policy import NOISE, SCHEDULE, VALIDATION
from .samples.memory import mark
from .samples.survey import survey
from .screening import screened
from .tuner import Fit, Job, Steps, Tuner
from .validation.cross_validation import ValidationSet, Validator


def blank(setup: Setup, planes: Array) -> Filter:
    """The filter before any sample."""
    sizes = prior.scales(setup, survey(setup, np.zeros((0, setup.width))), planes)
    return Filter(setup, prior.first_design(setup, sizes)).start()


def compile_kernels() -> None:
    """Call every kernel that a sample, a query or a retune needs. Their types are the same for every structure."""
    collecting = gc.isenabled()
    gc.disable()  # The compiler makes millions of objects, and looking through them took an eighth of its time.
    try:
        setup = Setup(Structure([[0.0]]), "held", None, None, None, "inline", None, 0.0)
        model, one, none = blank(setup, np.zeros(0)), np.zeros(1), np.zeros(0)
        innovations(model, np.zeros((1, setup.width)))
        model.settle(model.evidence()).outputs(np.zeros((1, 1)), 0, 1)
        expand(model.arrays.field, model.arrays.vectors[MEAN], one, none, none, one, one[None], none[None], none[None])
    finally:
        if collecting:
            gc.enable()


def steps(job: Job) -> Steps[Outcome]:
    """A retune, or what a disturbed filter needs in its place. Raise ArithmeticError if the samples allow none."""
    mode = job.live.status["mode"]
    work: Steps[Outcome] = find_zeros(job) if mode & ZEROING else diagnose(job) if mode & FORCED else _retune(job)
    try:
        while True:
            with np.errstate(all="ignore"):  # Not across a yield, after which the caller's own code runs.
                next(work)
            yield
    except StopIteration as end:
        outcome: Outcome = end.value
    except np.linalg.LinAlgError as error:
        raise ArithmeticError(str(error)) from error
    found = new_model(outcome)
    models = [found.filter, *found.checkpoints] if found else []
    if not all(np.isfinite(f.arrays.factor).all() and np.isfinite(f.arrays.vectors[MEAN]).all() for f in models):
        raise ArithmeticError("its result was not finite")
    return outcome


def _retune(job: Job) -> Steps[Outcome]:
    if diagnosis := returned(job):
        return diagnosis
    job, sensors = screened(job)
    tuner, setup, count = Tuner(job), job.live.setup, job.live.count
    # Nearly all that is stored was disturbed, or had an unknown input.
    if job.live.design.tuned and tuner.span.usable < SCHEDULE.usable * setup.fewest < len(tuner.span.ordered):
        return Retuned(job.live, job.checkpoints)
    if not has_tolerances(job.live) and (late := powered_from(setup, tuner.span.ordered, tuner.seen)):
        return (yield from _anew(job, tuner, tuner.span.start + late))
    fit = yield from search(tuner)
    chosen = _settled(fit, job)
    new = chosen.filter
    validation = job.validator.validation_set(new, tuner.span)
    is_testable = count >= VALIDATION.fewest and job.live.design.tuned and validation.segments
    # Segments that show only noise give no score, and so no reason to keep the running model.
    if is_testable and not np.isnan(validation.score(new).error):
        chosen = yield from _validated(job, tuner, validation, fit, chosen)
        new = chosen.filter
    sensors.apply_to(new)
    set_tolerances(tuner, validation, new, job.former is not None)
    new.design = yield from examined(tuner, new)
    new.design = replace(new.design, trials=(yield from trials(tuner, new, validation)))
    return chosen


def _anew(job: Job, tuner: Tuner, powered: int) -> Steps[Retuned]:
    """A first model, from the sample at which the motor was powered."""
    rows, setup = job.rows.copy(), tuner.setup
    mark(rows, tuner.span.start, powered, True)
    start = blank(setup, tuner.planes)
    start.rewind(job.live.count, 0)
    checkpoints = [
        Filter(setup, old.design).start().as_checkpoint(old.count, int(old.status["first"])) for old in job.checkpoints
    ]
    job = Job(start, checkpoints, rows, Validator.new(start))
    fit = yield from search(Tuner(job))
    return _settled(fit, job)._replace(powered=powered)


def _validated(job: Job, tuner: Tuner, validation: ValidationSet, fit: Fit, first: Retuned) -> Steps[Retuned]:
    """The first candidate that predicts no worse than the running model, which is the last candidate.

    A rest brings nothing to choose a design by, so after one a candidate must halve the error.
    """
    rested = not job.live.has_large_innovations() and job.validator.has_rested(first.filter, tuner.span, job.last)

    def passes(model: Filter) -> bool:
        score = validation.score(model)
        if rested:
            return validation.score(job.live).is_worse(score._replace(error=VALIDATION.rested * score.error))
        return not (score.is_imperfect and score.is_worse(validation.score(job.live)))

    yield
    if passes(first.filter):
        return first
    second = _settled((yield from smaller_change(tuner, fit)), job)
    yield
    return second if passes(second.filter) else Retuned(job.live.resurveyed(tuner.seen), job.checkpoints)


def _settled(fit: Fit, job: Job) -> Retuned:
    checkpoints = job.checkpoints
    if fit.checkpoint:
        checkpoints = [*checkpoints[:-1], fit.checkpoint[0].settle(fit.checkpoint[1])]
    # A noise level taken from few samples may be far too low, so the gate for spikes starts wide, as Student's t does.
    level = fit.filter.arrays.sensors["level"]
    level[:] = np.maximum(level, (1.0 + NOISE.few / max(job.live.count - 4, 4)) ** 2)
    return Retuned(fit.filter.settle(fit.evidence), checkpoints)
