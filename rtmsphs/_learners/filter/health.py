"""Whether to trust a filter's model."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtmsphs._findings import TRUSTED, Finding, Health
from rtmsphs._kernels.advance import is_outside
from rtmsphs._kernels.layout import FORCED, MEASURED, REGION
from rtmsphs._plants.model import Gaussian
from rtmsphs._types import Array

from .filter import Filter
from .prior import Design, moments
from .tuning.missing import suspects
from .tuning.missing.advice import advised
from .tuning.policy import SCHEDULE
from .tuning.samples.memory import Span, undisturbed
from .tuning.validation.cross_validation import Score, Validator
from .wiring import faults


@dataclass(frozen=True)
class HealthPolicy:
    """What is worth a finding. The benchmarks `faults` and `verdict` count the true and the false ones."""

    fewest: int = 30  # Samples to judge by.
    still: float = 9.0  # Deviations of its noise that a moving position spans. One at rest spans 8 in the memory.
    pinned: float = 0.2  # A parameter's deviation over its prior's.
    margin: float = 0.1  # Of the range that was visited, by which the state may leave it.
    spikes: float = 0.1  # The share of readings.
    large: float = 1.25  # The RMS of normalised innovations, beyond chance.
    small: float = 0.6
    correlated: float = 0.15  # Their autocorrelation, beyond chance.
    slight: float = 0.002  # The unexplained share of the motion that is worth a note,
    curable: float = 0.01  # and a warning. Real rigs that their textbook models predict well leave about as much.


_POLICY = HealthPolicy()


def assess(
    model: Filter,
    memory: Span,
    checkpoints: list[Filter],
    validator: Validator,
    params: dict[str, Gaussian],
    known: list[Finding],
) -> Health:
    """Judge the running filter, and the sensors by the samples in memory. The `known` findings join the others."""
    setup, design, status = model.setup, model.design, model.status
    weight = max(float(status["weight"]), 1e-300)
    size, spikes = float(np.sqrt(status["power"] / weight)), float(status["spikes"] / weight)
    correlation = float(status["correlation"] / max(status["power"], 1e-300))

    pinned = _pinned(model, params)
    loose = tuple(name for name, is_pinned in pinned.items() if not is_pinned)
    state, (low, high) = model.arrays.state, _visited(model, memory, checkpoints)
    margin = _POLICY.margin * (high - low) + 3 * np.sqrt(np.diagonal(state[1:]))
    beyond = ((state[0] < low - margin) | (state[0] > high + margin)) & ~(setup.angles & (high - low > 5.5))
    outside = bool(model.count and (is_outside(model.arrays) or beyond.any()))
    still = (high - low <= _POLICY.still * design.noise) & (design.scales.survey.measured > 0)
    resting = tuple(np.flatnonzero(still[: setup.learned]).tolist()) if model.count >= _POLICY.fewest else ()
    # Predictions of a joint that never moved are no test of it.
    remembered = memory.latest(SCHEDULE.remembered * setup.forgetting)
    error, horizon, _ = Score() if resting else validator.verdict(model, remembered)

    findings, is_poor, is_judged = (
        [*faults(model, memory.ordered), *known],
        not error <= TRUSTED,
        weight >= _POLICY.fewest,
    )
    # These say why a model predicts badly. Of one that predicts well they are only notes.
    findings += [Finding(kind, urgent=is_poor) for kind in (_symptoms(model, size, correlation) if is_judged else ())]
    if design.unexplained >= _POLICY.slight:
        findings.append(_unexplained(design, is_poor))
    concerns = (
        (not is_judged, Finding("few samples")),
        (is_judged and spikes > _POLICY.spikes, Finding("spikes", figures={"share": spikes})),
        (resting, Finding("stood still", resting)),
        (loose, Finding("loose parameters", loose)),
        (outside, Finding("outside")),
        (error > TRUSTED, Finding("poor predictions", figures={"error": error})),
    )
    findings += [finding for raised, finding in concerns if raised]
    verdict = design.unexplained, error, horizon, bool(status["mode"] & FORCED)
    return Health(size, correlation, spikes, pinned, outside, *verdict, tuple(findings))


def _visited(model: Filter, memory: Span, checkpoints: list[Filter]) -> tuple[Array, Array]:
    """The lowest and highest value of each state, leaving out the latest half radian of motion."""
    setup, count, seen = model.setup, model.count, model.design.scales.survey
    recent = int(np.clip(0.5 / (seen.frequency * seen.step), 3, max(count / 4, 3)))
    rows = memory.rows.take(np.arange(memory.start, count - recent), axis=0, mode="wrap")
    X = undisturbed(setup, rows)[:, MEASURED : MEASURED + setup.states]
    if memory.start:
        X = np.concatenate([X, checkpoints[0].design.scales.survey.support])
    # The survey's region leaves spikes out, and stands in for a state that is never measured.
    low, high = seen.centre - REGION * seen.spread, seen.centre + REGION * seen.spread
    X = np.ma.masked_where(~((low <= X) & (high >= X) | setup.angles & np.isfinite(X)), X)
    return (X.min(axis=0).filled(low), X.max(axis=0).filled(high)) if len(X) else (low, high)


def _pinned(model: Filter, params: dict[str, Gaussian]) -> dict[str, bool]:
    """A parameter that nobody sized may turn out larger than its first width, and is then held against itself."""
    setup = model.setup
    widths = dict(zip(setup.program.names, model.design.scales.widths, strict=True))
    widths |= {name: max(widths[name], abs(params[name].mean)) for name in setup.kind.unsized if name in params}
    widths |= zip(setup.actuation_names, moments(setup, model.design)[1][model.blocks.parameters.stop :], strict=True)
    return {name: bool(value.std <= _POLICY.pinned * widths[name]) for name, value in params.items()}


def _symptoms(model: Filter, size: float, correlation: float) -> Iterator[str]:
    """How the innovations differ from white noise of unit variance."""
    design, seen, chance = model.design, model.design.scales.survey, 3.0 / np.sqrt(model.status["weight"])
    # A filtered sensor's errors are known to be correlated, and its noise is set high on purpose to allow for that.
    # Nor are the errors white in a simulation without noise.
    coloured = design.redundancy.max() > 2.0 or np.all((design.noise < 1.5 * seen.finest_noise)[seen.measured > 0])
    if size > _POLICY.large + chance / 2:
        yield "large innovations"
    # Process noise that is not tuned to these innovations is there for errors that take longer to show.
    kind = model.setup.kind
    padded = kind.keeps_process or np.any(design.walk(kind.balance) > design.process)
    if size < _POLICY.small - chance / 2 and not coloured and not padded:
        yield "small innovations"
    if abs(correlation) > _POLICY.correlated + chance and not coloured:
        yield "correlated innovations"


def _unexplained(design: Design, is_poor: bool) -> Finding:
    """What the structure lacks, and each option that was tried for it and did better."""
    causes, figures = [], {"option": "angles"}
    for lack in design.lacks:
        if trial := advised(design, lack):
            errors = {"before": float(trial[1]), "after": float(trial[2])}
            causes.append(Finding(trial[0], figures=errors, remedy=suspects.OPTIONS[trial[0]]))
        else:
            tried = (Finding("no better"),) if lack in design.trials else ()
            causes.append(Finding(lack, figures=figures if lack == suspects.DEGREES else {}, causes=tried))
    is_grave = design.unexplained >= _POLICY.curable and (is_poor or any(cause.remedy for cause in causes))
    return Finding("unexplained", figures={"share": design.unexplained}, urgent=is_grave, causes=tuple(causes))
