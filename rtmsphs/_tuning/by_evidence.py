"""The search for a design where dx/dt is linear in the weights, so that the filter finds the model unaided."""

from dataclasses import replace

import numpy as np

from .._filter.evidence import Evidence
from .._filter.filter import Filter
from .._filter.prior import Design, first_design
from .._types import Array
from .smoothness import fit_prior
from .tuner import Fit, Tuner


def by_evidence(tuner: Tuner) -> Fit:
    """Refine the running design. If the plant surprises it, also start afresh, and keep the more probable."""
    live, setup = tuner.live, tuner.setup
    running = replace(live.design, scales=tuner.sizes, frequency=tuner.frequency(live))
    fits = []
    if running.tuned:
        fits.append(_refine(tuner, running, live, live.evidence(), 4 if live.count * setup.economy <= 400 else 3))
    delay, lag = _timing(tuner, running)
    if not fits or live.is_surprised() or fits[0].filter.is_surprised() or (delay, lag) != (running.delay, running.lag):
        first = tuner.replay(replace(first_design(setup, tuner.sizes), delay=delay, lag=lag), None)
        fits.append(_refine(tuner, first.filter.design, first.filter, first.evidence, 6 if setup.economy < 4 else 3))
    return max(fits, key=lambda fit: fit.filter.log_marginal(fit.evidence))


def _refine(tuner: Tuner, design: Design, source: Filter, found: Evidence, rounds: int) -> Fit:
    """From `source`'s evidence, take turns on the prior, the noise and a replay until they stand still."""
    evidence, selection = tuner.portable(source, found), tuner.thinned((source.delay, source.lag))
    for turn in range(rounds):
        before, design = design.offsets, fit_prior(tuner.setup, design, evidence)
        # The evidence says little of a part that its basis all but lacked, so a revived part needs another round.
        revived = np.any((design.offsets > before + 3.0) & (design.offsets > -5.0))
        design, moved = tuner.choose_noise(design, evidence, selection)
        fit = tuner.replay(design, evidence)
        if (moved < 2.0 and not revived) or turn == rounds - 1:
            break
        design = replace(fit.filter.design, frequency=tuner.frequency(fit.filter))
        evidence = tuner.portable(fit.filter, fit.evidence)
    return fit


def _timing(tuner: Tuner, running: Design) -> tuple[float, float]:
    """The delay and the lag under which a cautious filter predicts the liveliest samples best."""
    if not tuner.setup.timings:
        return running.delay, running.lag
    cautious = replace(first_design(tuner.setup, tuner.sizes), noise=running.noise, redundancy=running.redundancy)
    rows = np.concatenate(tuner.scored.liveliest(tuner.seen, int(1500 + 20 * tuner.longest_timing)))

    def score(timing: Array) -> tuple[float, ...]:
        trial = Filter(tuner.setup, replace(cautious, delay=timing[0], lag=timing[1])).start()
        trial.resume(rows, len(rows))
        return trial.status["likelihood"], trial.delay, trial.lag

    return tuner.search_timing(running, score)
