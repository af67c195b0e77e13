"""The search for a design where dx/dt is linear in the weights, so that the filter finds the model unaided."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from rtmsphs._learners.filter.evidence import Evidence, Portable
from rtmsphs._learners.filter.filter import Filter
from rtmsphs._learners.filter.prior import Design, first_design
from rtmsphs._plants.actuation import Actuation

from ..policy import NOISE
from ..tuner import ROUNDS, Fit, Steps, Tuner
from .misfit import needs_more_noise
from .smoothness import fit_prior

_TIMING_ROWS = 1500  # To compare delays on, and 20 more for each sample of the longest, which a run's start lacks.


def by_evidence(tuner: Tuner) -> Steps[Fit]:
    """Refine the running design. If that fits poorly, also start afresh, and keep the more probable."""
    live, setup = tuner.live, tuner.setup
    running = replace(live.design, scales=tuner.sizes, frequency=tuner.frequency(live))
    fits = []
    # Either search can diverge, as when it meets the first motion after a long rest. The other then stands alone.
    if running.tuned:
        with suppress(np.linalg.LinAlgError):
            fits.append((yield from _refine(tuner, running, live, live.evidence())))
    actuation, found = _actuation(tuner, running)
    # The filter can slide from a sound first guess of a delay into another basin.
    astray = not all(f.actuation.is_near(actuation, tuner.seen)[setup.learns].all() for f in (running, live))
    is_poor = not fits or fits[0].filter.has_large_innovations() or needs_more_noise(fits[0].filter, live)
    if is_poor or live.has_large_innovations() or astray:
        with suppress(np.linalg.LinAlgError):
            first = yield from tuner.replay(first_design(setup, tuner.sizes).actuated(actuation), found)
            fits.append((yield from _refine(tuner, first.filter.design, first.filter, first.evidence)))
    if not fits:
        raise ArithmeticError("its search diverged")
    return max(fits, key=lambda fit: fit.filter.log_marginal(fit.evidence))


def _refine(tuner: Tuner, design: Design, source: Filter, found: Evidence) -> Steps[Fit]:
    """From `source`'s evidence, take turns on the prior, the noise and a replay until they stand still.

    A later round can diverge. The result is the last one whose filter passes the test of its innovations, if any does.
    """
    evidence, selection = tuner.portable(source, found), tuner.thinned(source.actuation)
    consistent = None
    for turn in range(ROUNDS):
        yield
        design = fit_prior(tuner.setup, design, evidence)
        yield
        design, moved = tuner.choose_noise(design, evidence, selection)
        fit = yield from tuner.replay(design, evidence)
        if not fit.filter.has_large_innovations():
            consistent = fit
        if moved < NOISE.converged or turn == ROUNDS - 1:
            break
        design = replace(fit.filter.design, frequency=tuner.frequency(fit.filter))
        evidence = tuner.portable(fit.filter, fit.evidence)
    return consistent or fit


def _actuation(tuner: Tuner, running: Design) -> tuple[Actuation, Portable | None]:
    """The actuation under which a cautious filter predicts the most active samples best, and its evidence."""
    if not tuner.setup.actuation_names:
        return running.actuation, None
    cautious = replace(first_design(tuner.setup, tuner.sizes), noise=running.noise, redundancy=running.redundancy)
    rows = tuner.most_active(int(_TIMING_ROWS + 20 * tuner.longest_timing))

    trials = []

    def score(actuation: Actuation) -> tuple[float, Actuation]:
        trial = Filter(tuner.setup, cautious.actuated(actuation)).start()
        trial.resume(rows, len(rows))
        trials.append(trial)
        return trial.status["likelihood"], trial.actuation

    chosen = tuner.search_actuation(running.actuation, score)
    best = max(trials, key=lambda trial: trial.status["likelihood"])
    return chosen, tuner.portable(best, best.evidence())
