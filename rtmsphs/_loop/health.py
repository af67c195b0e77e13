"""Whether to trust the model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtmsphs._kernels.advance import is_outside
from rtmsphs._kernels.layout import FORCED, MEASURED, REGION
from rtmsphs._learners.filter.filter import Filter
from rtmsphs._learners.filter.prior import Design, moments
from rtmsphs._learners.filter.tuning.missing import suspects
from rtmsphs._learners.filter.tuning.missing.advice import advised
from rtmsphs._learners.filter.tuning.samples.memory import REMEMBERED, undisturbed
from rtmsphs._learners.filter.tuning.validation.cross_validation import Score
from rtmsphs._learners.filter.wiring import faults
from rtmsphs._plants.model import Gaussian
from rtmsphs._types import Array

from .stream import Stream

_FEWEST = 30
GOOD, TRUSTED, _USELESS = 0.05, 0.2, 0.5  # Prediction errors, as shares of the motion.
# Unexplained shares of the motion that are worth a note, and a warning if an option helps or predictions are poor.
# Real rigs that their textbook models predict well leave about 1%.
_SLIGHT, _CURABLE = 0.002, 0.01
_STILL = 9.0  # Deviations of its noise. The readings of a position at rest span 8 in the longest memory.
CAUSES = {
    suspects.DRY: "It looks like dry friction.",
    suspects.CURVE: "It depends on the velocity.",
    suspects.INERTIA: "It looks like an inertia that is coupled or changes with the pose.",
    suspects.DELAY: "The input seems to act late.",
    suspects.LAG: "The actuator seems slow.",
    suspects.DEGREES: "It is not periodic in an angle: each in `angles` must be in radians, and wind no spring.",
    suspects.STATE: "It depends on the state in a way that this structure has no term for.",
    suspects.INPUT: "It depends on the input: look for a dead zone, saturation, or a gain that changes with the state.",
}


@dataclass(frozen=True)
class Health:
    """The verdict on the model. Printing it gives a report.

    `error` is the RMS error of predictions up to `horizon` ahead, as a share of the motion: on the latest motion before
    the model learned from it, or on the whole run if that is worse. Both are NaN until there has been such a test.

    Over about the last 200 samples, `innovation` is the RMS of the normalised innovations and should be near 1, their
    `autocorrelation` should be near 0, and `outliers` is the share of measurements discounted as spikes. A parameter is
    `pinned` once the data have cut its uncertainty to a fifth. `outside` tells that the state has left the region
    learned. `unexplained` is the share of the rate of change that depends on the state or the input and that the
    structure lacks, as of the last retune. `disturbed` tells that an outside force acts. `warnings` call for action,
    and `notes` are worth knowing, such as each disturbance with its cause and its times.
    """

    innovation: float
    autocorrelation: float
    outliers: float
    pinned: dict[str, bool]
    outside: bool
    warnings: tuple[str, ...]
    unexplained: float = 0.0
    notes: tuple[str, ...] = ()
    error: float = math.nan
    horizon: float = math.nan
    disturbed: bool = False

    @property
    def trustworthy(self) -> bool:
        """Whether the parameters are pinned and predictions miss by at most 20%, or 5% outside the region learned.

        Until they have been tested: whether there is nothing to warn of. Never while `disturbed`, since the plant may
        have changed.
        """
        if math.isnan(self.error) or self.disturbed:
            return not self.warnings
        return self.error <= (GOOD if self.outside else TRUSTED) and all(self.pinned.values())

    def __str__(self) -> str:
        lines = [
            self._verdict(),
            *self._details(),
            f"state: {'outside' if self.outside else 'inside'} the region learned",
        ]
        lines += [f"warning: {warning}" for warning in self.warnings] + [f"note: {note}" for note in self.notes]
        return "\n".join(lines)

    def _details(self) -> list[str]:
        pinned = ", ".join(name for name, known in self.pinned.items() if known) or "none"
        return [
            f"innovations: size {self.innovation:.2f} (1 is right), autocorrelation {self.autocorrelation:+.2f} "
            f"(0 is right), {self.outliers:.1%} spikes",
            f"parameters pinned down: {pinned}",
        ]

    def _verdict(self) -> str:
        trust = "The model can be trusted for motion like this." if self.trustworthy else "Use the model with care."
        if math.isnan(self.error):
            return f"Its predictions have not been tested yet. {trust}"
        miss = f"{self.horizon:.2g} s ahead, on new samples, it misses by {percent(self.error)} of the motion"
        if self.error > _USELESS:
            return f"The model does not predict: {miss}. Do not rely on it."
        grade = "well" if self.error <= GOOD else "roughly" if self.error <= TRUSTED else "poorly"
        return f"The model predicts {grade}: {miss}. {trust}"


def health(stream: Stream, params: dict[str, Gaussian], clock: str) -> Health:
    """Judge the running filter, and the sensors by the samples in memory. `clock` is any fault of the time stamps."""
    model = stream.live
    setup, design, status = model.setup, model.design, model.status
    weight = max(float(status["weight"]), 1e-300)
    size, spikes = float(np.sqrt(status["power"] / weight)), float(status["spikes"] / weight)
    correlation = float(status["correlation"] / max(status["power"], 1e-300))

    pinned = _pinned(model, params)
    loose = ", ".join(name for name, known in pinned.items() if not known)
    state, (low, high) = model.arrays.state, _visited(stream)
    margin = 0.1 * (high - low) + 3 * np.sqrt(np.diagonal(state[1:]))
    beyond = ((state[0] < low - margin) | (state[0] > high + margin)) & ~(setup.angles & (high - low > 5.5))
    outside = bool(model.count and (is_outside(model.arrays) or beyond.any()))
    still = (high - low <= _STILL * design.noise) & (design.scales.survey.measured > 0) & (model.count >= _FEWEST)
    resting = " and ".join(f"x[{i}]" for i in np.flatnonzero(still[: setup.learned]))
    # Predictions of a joint that never moved are no test of it.
    memory = stream.memory()
    remembered = memory.latest(REMEMBERED * setup.forgetting)
    error, horizon, _ = Score() if resting else stream.validator.verdict(model, remembered)

    # These say why a model predicts badly. Of one that predicts well they are only notes.
    symptoms = list(_symptoms(model, size, correlation)) if weight >= _FEWEST else []
    concerns = [(not error <= TRUSTED, text) for text in symptoms]
    if design.unexplained >= _SLIGHT:
        curable = any(advised(design, lack) for lack in design.lacks)
        grave = design.unexplained >= _CURABLE and (curable or not error <= TRUSTED)
        concerns.append((grave, _lack(design)))
    concerns += stream.events.report(model)
    notes = tuple(text for raised, text in concerns if not raised)
    concerns += [
        (weight < _FEWEST, "There are too few samples to judge by."),
        (
            weight >= _FEWEST and spikes > 0.1,
            "More than a tenth of the measurements look like spikes: check the sensors.",
        ),
        (bool(resting), f"Nothing is known of the motion of {resting}, which stood still: excite the plant more."),
        (bool(loose), f"The data have not pinned down {loose}: excite the plant more."),
        (outside, "The state is outside the region learned so far: the model extrapolates here."),
        (
            error > TRUSTED,
            "Predictions miss by too much: the model has seen too little, the plant has changed or was disturbed, or "
            "the structure lacks something.",
        ),
    ]
    sensors = faults(model, memory.ordered)
    warnings = *filter(None, [clock]), *sensors, *(text for raised, text in concerns if raised)
    verdict = design.unexplained, notes, error, horizon, bool(status["mode"] & FORCED)
    return Health(size, correlation, spikes, pinned, outside, warnings, *verdict)


def _visited(stream: Stream) -> tuple[Array, Array]:
    """The lowest and highest value of each state, leaving out the latest half radian of motion."""
    setup, count, seen, start = stream.setup, stream.live.count, stream.live.design.scales.survey, stream.oldest
    recent = int(np.clip(0.5 / (seen.frequency * seen.step), 3, max(count / 4, 3)))
    rows = stream.rows.take(np.arange(start, count - recent), axis=0, mode="wrap")
    X = undisturbed(setup, rows)[:, MEASURED : MEASURED + setup.states]
    if start:
        X = np.concatenate([X, stream.checkpoints[0].design.scales.survey.support])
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
    return {name: bool(value.std <= 0.2 * widths[name]) for name, value in params.items()}


def _symptoms(model: Filter, size: float, correlation: float) -> Iterator[str]:
    """How the innovations differ from white noise of unit variance."""
    design, seen, chance = model.design, model.design.scales.survey, 3.0 / np.sqrt(model.status["weight"])
    # A filtered sensor's errors are known to be correlated, and its noise is set high on purpose to allow for that.
    # Nor are the errors white in a simulation without noise.
    coloured = design.redundancy.max() > 2.0 or np.all((design.noise < 1.5 * seen.finest_noise)[seen.measured > 0])
    if size > 1.25 + chance / 2:
        yield "The innovations are too large: the plant has changed, or the structure lacks something."
    # Process noise that is not tuned to these innovations is there for errors that take longer to show.
    kind = model.setup.kind
    padded = kind.keeps_process or np.any(design.walk(kind.balance) > design.process)
    if size < 0.6 - chance / 2 and not coloured and not padded:
        yield "The innovations are too small: the noise is set too high, so the error bars are too wide."
    if abs(correlation) > 0.15 + chance and not coloured:
        yield "The innovations are not white: look for a delay, dry friction, a missing state or a filtered sensor."


def _lack(design: Design) -> str:
    """What the structure lacks, and each option that was tried for it and did better."""
    sentences = [
        f"The structure leaves {design.unexplained:.1%} of the motion unexplained, and the drift's error bars are "
        "widened to cover that."
    ]
    for lack in design.lacks:
        if trial := advised(design, lack):
            (option, value), (own, other) = suspects.OPTIONS[trial[0]], map(percent, trial[1:])
            advice = f'Use {option}="{value}": in a trial it cut the prediction error from {own} to {other}.'
            sentences.append(f"{CAUSES[trial[0]]} {advice}")
        elif lack in design.trials:
            sentences.append(f"{CAUSES[lack]} The option for that predicts little or no better.")
        else:
            sentences.append(CAUSES[lack])
    return " ".join(dict.fromkeys(sentences))


def percent(share: float) -> str:
    return "under 0.1%" if share < 0.001 else f"{share:.1%}" if share < 0.1 else f"{share:.0%}"
