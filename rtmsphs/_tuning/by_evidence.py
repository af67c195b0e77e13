"""The search for a design where dx/dt is linear in the weights, so that the filter finds the model unaided."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._filter.evidence import Evidence, Portable
from .._filter.filter import Filter
from .._filter.prior import Design, first_design
from .._types import Array
from .smoothness import fit_prior
from .tuner import Fit, Steps, Tuner

# A round cuts a variance a hundredfold at most, and a cautious start's is about 1e8 times too large for a plant that
# obeys its structure. A running design is near its best.
_ROUNDS, _FRESH_ROUNDS = 3, 6
_FEW = 400  # Up to so many samples a small model's design still changes quickly, and a further round costs little.
_STILL = 2.0  # A step of the noise, in standard errors, that chance alone explains.
_LEAP, _FAINT = 3.0, -5.0  # A part is revived if its offset rises by the first, to above the second.
_TIMING_ROWS = 1500  # To compare delays on, and 20 more for each sample of the longest, which a run's start lacks.


def by_evidence(tuner: Tuner) -> Steps[Fit]:
    """Refine the running design. If the plant surprises it, also start afresh, and keep the more probable."""
    live, setup = tuner.live, tuner.setup
    running = replace(live.design, scales=tuner.sizes, frequency=tuner.frequency(live))
    fits = []
    # Either search can diverge, as when it meets the first motion after a long rest. The other then stands alone.
    if running.tuned:
        with suppress(np.linalg.LinAlgError):
            rounds = _ROUNDS + (live.count * setup.economy <= _FEW)
            fits.append((yield from _refine(tuner, running, live, live.evidence(), rounds)))
    delay, lag, found = _timing(tuner, running)
    # The filter can slide from a sound first guess of a delay into another basin.
    astray = not all(tuner.is_near(np.array([delay, lag]), np.array([f.delay, f.lag])).all() for f in (running, live))
    if not fits or live.is_surprised() or fits[0].filter.is_surprised() or astray:
        with suppress(np.linalg.LinAlgError):
            first = yield from tuner.replay(replace(first_design(setup, tuner.sizes), delay=delay, lag=lag), found)
            fits.append((yield from _refine(tuner, first.filter.design, first.filter, first.evidence, _FRESH_ROUNDS)))
    if not fits:
        raise ArithmeticError("its search diverged")
    return max(fits, key=lambda fit: fit.filter.log_marginal(fit.evidence))


def _refine(tuner: Tuner, design: Design, source: Filter, found: Evidence, rounds: int) -> Steps[Fit]:
    """From `source`'s evidence, take turns on the prior, the noise and a replay until they stand still."""
    evidence, selection = tuner.portable(source, found), tuner.thinned((source.delay, source.lag))
    for turn in range(rounds):
        yield
        before, design = design.offsets, fit_prior(tuner.setup, design, evidence)
        yield
        # The evidence says little of a part that its basis all but lacked, so a revived part needs another round.
        revived = np.any((design.offsets > before + _LEAP) & (design.offsets > _FAINT))
        design, moved = tuner.choose_noise(design, evidence, selection)
        fit = yield from tuner.replay(design, evidence)
        if (moved < _STILL and not revived) or turn == rounds - 1:
            break
        design = replace(fit.filter.design, frequency=tuner.frequency(fit.filter))
        evidence = tuner.portable(fit.filter, fit.evidence)
    return fit


def _timing(tuner: Tuner, running: Design) -> tuple[float, float, Portable | None]:
    """The delay and the lag under which a cautious filter predicts the liveliest samples best, and its evidence."""
    if not tuner.setup.timings:
        return running.delay, running.lag, None
    cautious = replace(first_design(tuner.setup, tuner.sizes), noise=running.noise, redundancy=running.redundancy)
    rows = np.concatenate(tuner.scored.liveliest(tuner.seen, int(_TIMING_ROWS + 20 * tuner.longest_timing)))

    trials = []

    def score(timing: Array) -> tuple[float, ...]:
        trial = Filter(tuner.setup, replace(cautious, delay=timing[0], lag=timing[1])).start()
        trial.resume(rows, len(rows))
        trials.append(trial)
        return trial.status["likelihood"], trial.delay, trial.lag

    timing = tuner.search_timing(running, score)
    best = max(trials, key=lambda trial: trial.status["likelihood"])
    return *timing, tuner.portable(best, best.evidence())
