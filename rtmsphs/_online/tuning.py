"""One retune: survey the memory, choose a design, and replay the memory into a new filter.

A replay starts from the prior joined with the last round's evidence, so every row is linearised about a model that
already knows the whole memory. That head start is divided out afterwards: no sample counts twice.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._kernels.advance import REGION
from .._kernels.inputs import LOOKBACK
from .._kernels.layout import LEVEL, MEAN
from .._types import Array
from . import prior
from .evidence import Evidence, Portable
from .filter import Filter
from .memory import Span
from .noise import highest_noise, score_noise
from .prior import Design, Scales
from .setup import Setup
from .smoothness import fit_offsets, unresolved
from .survey import survey
from .thinning import thinned

_DOUBT = 12.0  # The gate for spikes starts twice as wide when the noise rests on this many samples.
_HEAD_START, _SCORING_HEAD_START = 1.0, 0.2  # The weight of the last round's evidence in a replay.
_HORIZON = 12.0  # Forgetting time constants beyond which samples no longer matter.


class Job(NamedTuple):
    """`checkpoints` are the filter at the last two ends of a block. The older stands for all samples before it."""

    live: Filter
    checkpoints: list[Filter]
    rows: Array


class _Fit(NamedTuple):
    filter: Filter
    evidence: Evidence
    checkpoint: tuple[Filter, Evidence] | None


def blank(setup: Setup, planes: Array) -> Filter:
    """The filter before any sample."""
    sizes = prior.scales(setup, survey(setup, np.zeros((0, setup.width))), planes)
    return Filter(setup, _first_design(setup, sizes)).start(Evidence.none(setup.head))


def retune(job: Job) -> tuple[Filter, list[Filter]]:
    """The new filter, and checkpoints to match. Raise ArithmeticError if the samples allow none."""
    try:
        with np.errstate(all="ignore"):
            new, checkpoints = _retune(job)
    except np.linalg.LinAlgError as error:
        raise ArithmeticError(str(error)) from error
    if not all(
        np.isfinite(f.arrays.factor).all() and np.isfinite(f.arrays.vectors[MEAN]).all() for f in (new, *checkpoints)
    ):
        raise ArithmeticError("its result was not finite")
    return new, checkpoints


def _retune(job: Job) -> tuple[Filter, list[Filter]]:
    tuner = _Tuner(job)
    live, count = job.live, job.live.count
    if count < live.setup.fewest or live.setup.tuning == "off":
        best = tuner.replay(_first_design(live.setup, tuner.sizes), None)
        if count >= 8:
            best = tuner.replay(best.filter.design, tuner.portable(best.filter, best.evidence))
    else:
        small = count * live.setup.economy <= 400
        running = replace(live.design, scales=tuner.sizes, frequency=tuner.frequency(live))
        fits = []
        if live.design.offsets.any():
            fits.append(tuner.refine(running, live, live.evidence(), 4 if small else 3))
        delay = tuner.search_delay(running)
        if not fits or live.is_surprised() or fits[0].filter.is_surprised() or delay != live.design.delay:
            first = tuner.replay(replace(_first_design(live.setup, tuner.sizes), delay=delay), None)
            fits.append(
                tuner.refine(first.filter.design, first.filter, first.evidence, 6 if live.setup.economy < 4 else 3)
            )
        best = max(fits, key=lambda fit: fit.filter.log_marginal(fit.evidence))
    checkpoints = job.checkpoints
    if best.checkpoint:
        checkpoints = [*checkpoints[:-1], best.checkpoint[0].settle(best.checkpoint[1])]
    # A noise level taken from few samples may be far too low, so the gate for spikes starts wide, as Student's t does.
    level = best.filter.arrays.sensors[LEVEL]
    level[:] = np.maximum(level, (1.0 + _DOUBT / max(count - 4, 4)) ** 2)
    return best.filter.settle(best.evidence), checkpoints


def _first_design(setup: Setup, sizes: Scales) -> Design:
    """A cautious start: with this much process noise the filter is near a plain regression, which cannot diverge."""
    seen = sizes.survey
    noise, process = seen.noise, 0.05 * seen.rate / np.sqrt(seen.frequency)
    if setup.mechanical:
        process[: setup.learned] *= seen.measured[setup.learned :] * 0.1
    if setup.hyper is not None:
        noise, process = setup.hyper.noise, setup.hyper.process if setup.tuning == "off" else process
    noise = noise if setup.noise is None else setup.noise
    return Design(
        sizes, prior.first_offsets(setup, sizes), noise, np.ones(setup.states), process, seen.frequency, setup.delay
    )


class _Tuner:
    """The steps of a retune, over one span of the memory."""

    def __init__(self, job: Job) -> None:
        self.setup = setup = job.live.setup
        archive = job.checkpoints[0] if len(job.checkpoints) == 2 else None
        start, first = (archive.count, int(archive.status["first"])) if archive else (0, 0)
        whole = Span(setup, job.rows, start, job.live.count, first)
        self.seen = survey(setup, whole.ordered, archive.design.scales.survey if archive else None)
        self.planes = whole.ordered[-1, setup.planes :]
        self.sizes = prior.scales(setup, self.seen, self.planes)
        self.span = whole.latest(_HORIZON * setup.forgetting)
        self.scored = self.span.latest(3 * setup.forgetting)
        self.archive = self.portable(archive, archive.evidence()) if archive and self.span is whole else None
        self.pause = job.checkpoints[-1].count if job.checkpoints else 0

    def portable(self, source: Filter, evidence: Evidence) -> Portable:
        """The evidence, read at the states that `source` was built for and those it has met since."""
        old, d = source.design.scales.survey, self.setup.learned
        if old is self.seen:
            return Portable(evidence, source.basis, old.support)
        near = (np.abs(self.seen.support - old.centre) <= REGION * old.spread)[:, :d].all(axis=1)
        return Portable(evidence, source.basis, np.concatenate([old.support[::2], self.seen.support[near]]))

    def refine(self, design: Design, source: Filter, found: Evidence, rounds: int) -> _Fit:
        """From `source`'s evidence, take turns on the prior, the noise and a replay until they stand still."""
        evidence = self.portable(source, found)
        delay = source.parameters()[0][-1] if self.setup.learn_delay else self.setup.delay
        selection = thinned(self.setup, self.scored, self.seen, delay)
        if self.setup.noise is None:
            limits = self.seen.finest_noise, highest_noise(self.seen, selection.stride)
            design = replace(design, noise=design.noise.clip(*limits))
        for turn in range(rounds):
            before, design = design.offsets, replace(design, offsets=fit_offsets(self.setup, design, evidence))
            # The evidence says little of a part that its basis all but lacked, so a revived part needs another round.
            revived = np.any((design.offsets > before + 3.0) & (design.offsets > -5.0))
            design = replace(design, unresolved=unresolved(self.setup, design, evidence))
            trial = Filter(self.setup, design)
            trial.start(evidence.into(trial.basis) ** (_SCORING_HEAD_START / selection.stride))
            design, moved = score_noise(trial, selection)
            fit = self.replay(design, evidence)
            if (moved < 2.0 and not revived) or turn == rounds - 1:
                break
            design = replace(fit.filter.design, frequency=self.frequency(fit.filter))
            evidence = self.portable(fit.filter, fit.evidence)
        return fit

    def replay(self, design: Design, head_start: Portable | None) -> _Fit:
        """Take the whole span at one design."""
        span, result = self.span, Filter(self.setup, design)
        older = self.archive.into(result.basis) if self.archive else Evidence.none(self.setup.head)
        result.start(head_start.into(result.basis) ** _HEAD_START if head_start else older)

        def everything() -> Evidence:
            return older ** np.exp(-result.status["forgotten"]) & result.evidence()

        paused = span.start < self.pause
        result.replay(span.rows, span.start, self.pause if paused else span.start, span.episode(span.start))
        checkpoint = (result.copy(), everything()) if paused else None
        result.resume(span.rows, span.stop)
        return _Fit(result, everything(), checkpoint)

    def frequency(self, model: Filter) -> float:
        """The rate that sets the substeps: the data's, raised to that of the model's faster modes."""
        n, seen = self.setup.states, self.seen
        states = seen.support[:: len(seen.support) // 24]
        jacobians = model.ask(np.column_stack([states, np.tile(self.planes, (len(states), 1))]), 1 + n, n)[0][
            ..., 1 : 1 + n
        ]
        modes = float(
            np.quantile(np.abs(np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0))).max(axis=1), 0.8)
        )
        # A mode much faster than the motion is stiff: it needs a stable step, not an accurate one.
        return min(
            max(seen.frequency, min(modes, 2 * seen.frequency), modes / 10), max(seen.frequency, 3.0 / seen.step)
        )

    def search_delay(self, running: Design) -> float:
        """The best of a grid of delays, or the running one if that is near it. The filter refines it from there."""
        if not self.setup.learn_delay:
            return running.delay
        longest = min(
            max(1.5 / self.seen.frequency / self.seen.step, 8), LOOKBACK / 2, (self.span.stop - self.span.start) / 4
        )
        grid = np.unique(np.round(np.append(0.0, np.geomspace(1, longest, 10)))) * self.seen.step
        cautious = replace(_first_design(self.setup, self.sizes), noise=running.noise, redundancy=running.redundancy)
        rows, scores = np.concatenate(self.scored.liveliest(self.seen, int(1500 + 20 * longest))), []
        for delay in grid:
            trial = Filter(self.setup, replace(cautious, delay=delay)).start(Evidence.none(self.setup.head))
            trial.resume(rows, len(rows))
            scores.append((trial.status["likelihood"], trial.parameters()[0][-1]))
        best = float(max(scores)[1])
        return running.delay if abs(best - running.delay) < max(self.seen.step, 0.3 * running.delay) else best
