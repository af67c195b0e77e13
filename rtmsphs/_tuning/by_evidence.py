"""The search for a design where dx/dt is linear in the weights, so that the filter finds the model unaided."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._filter.evidence import Evidence, Portable
from .._filter.filter import Filter
from .._filter.prior import Design, first_design
from .._types import Array
from .smoothness import fit_prior
from .tuner import ROUNDS, STILL, Fit, Steps, Tuner

_TIMING_ROWS = 1500  # To compare delays on, and 20 more for each sample of the longest, which a run's start lacks.


def by_evidence(tuner: Tuner) -> Steps[Fit]:
    """Refine the running design. If the plant surprises it, also start afresh, and keep the more probable."""
    live, setup = tuner.live, tuner.setup
    running = replace(live.design, scales=tuner.sizes, frequency=tuner.frequency(live))
    fits = []
    # Either search can diverge, as when it meets the first motion after a long rest. The other then stands alone.
    if running.tuned:
        with suppress(np.linalg.LinAlgError):
            fits.append((yield from _refine(tuner, running, live, live.evidence())))
    delay, lag, found = _timing(tuner, running)
    # The filter can slide from a sound first guess of a delay into another basin.
    astray = not all(tuner.is_near(np.array([delay, lag]), np.array([f.delay, f.lag])).all() for f in (running, live))
    if not fits or live.is_surprised() or fits[0].filter.is_surprised() or astray:
        with suppress(np.linalg.LinAlgError):
            first = yield from tuner.replay(replace(first_design(setup, tuner.sizes), delay=delay, lag=lag), found)
            fits.append((yield from _refine(tuner, first.filter.design, first.filter, first.evidence)))
    if not fits:
        raise ArithmeticError("its search diverged")
    return max(fits, key=lambda fit: fit.filter.log_marginal(fit.evidence))


def _refine(tuner: Tuner, design: Design, source: Filter, found: Evidence) -> Steps[Fit]:
    """From `source`'s evidence, take turns on the prior, the noise and a replay until they stand still."""
    evidence, selection = tuner.portable(source, found), tuner.thinned((source.delay, source.lag))
    for turn in range(ROUNDS):
        yield
        design = fit_prior(tuner.setup, design, evidence)
        yield
        design, moved = tuner.choose_noise(design, evidence, selection)
        fit = yield from tuner.replay(design, evidence)
        if moved < STILL or turn == ROUNDS - 1:
            break
        design = replace(fit.filter.design, frequency=tuner.frequency(fit.filter))
        evidence = tuner.portable(fit.filter, fit.evidence)
    return fit


def _timing(tuner: Tuner, running: Design) -> tuple[float, float, Portable | None]:
    """The delay and the lag under which a cautious filter predicts the liveliest samples best, and its evidence."""
    if not tuner.setup.timings:
        return running.delay, running.lag, None
    cautious = replace(first_design(tuner.setup, tuner.sizes), noise=running.noise, redundancy=running.redundancy)
    rows = np.concatenate(tuner.span.liveliest(tuner.seen, int(_TIMING_ROWS + 20 * tuner.longest_timing)))

    trials = []

    def score(timing: Array) -> tuple[float, ...]:
        trial = Filter(tuner.setup, replace(cautious, delay=timing[0], lag=timing[1])).start()
        trial.resume(rows, len(rows))
        trials.append(trial)
        return trial.status["likelihood"], trial.delay, trial.lag

    timing = tuner.search_timing(running, score)
    best = max(trials, key=lambda trial: trial.status["likelihood"])
    return *timing, tuner.portable(best, best.evidence())
