"""Whether to trust the model."""

from dataclasses import dataclass

import numpy as np

from .._filter.prior import moments
from .._kernels.advance import is_outside
from .._model import Gaussian
from .._tuning import suspects
from .stream import Stream
from .wiring import faults

_FEWEST = 30
# Unexplained shares of the motion that are worth a note, a warning if an option would help, and a warning in any case.
# Real rigs that their textbook models predict well leave about 1%.
_SLIGHT, _CURABLE, _GRAVE = 0.002, 0.01, 0.05
_STILL = 9.0  # Deviations of its noise. The readings of a position at rest span 8 in the longest memory.
_REMEDIES = {
    suspects.DRY: 'It looks like dry friction: try friction="coulomb".',
    suspects.CURVE: 'It depends on the velocity: try friction="learned".',
    suspects.INERTIA: 'It looks like an inertia that is coupled or changes with the pose: try inertia="learned".',
    suspects.DELAY: 'The input seems to act late: try input_delay="learn", or else input_lag="learn".',
    suspects.LAG: 'The actuator seems slow: try input_lag="learn", or else input_delay="learn".',
    suspects.DEGREES: "It is not periodic in an angle: each in `angles` must be in radians, and wind no spring.",
    suspects.STATE: "It depends on the state in a way that this structure has no term for.",
    suspects.INPUT: "It depends on the input: look for a dead zone, saturation, or a gain that changes with the state.",
}


@dataclass(frozen=True)
class Health:
    """The verdict on about the last 200 samples. Printing it gives a report.

    `innovation` is the RMS of the normalised innovations and should be near 1; `autocorrelation`, from one sample to
    the next, should be near 0. `outliers` is the share of measurements discounted as spikes. A parameter is `pinned`
    once the data have cut its uncertainty to a fifth. `outside` tells that the state has left the region learned.
    `unexplained` is the share of the rate of change that depends on the state or the input and that the structure
    lacks, as of the last retune. `notes` are worth knowing, but are no reason for distrust.
    """

    innovation: float
    autocorrelation: float
    outliers: float
    pinned: dict[str, bool]
    outside: bool
    warnings: tuple[str, ...]
    unexplained: float = 0.0
    notes: tuple[str, ...] = ()

    @property
    def trustworthy(self) -> bool:
        """Whether there is nothing to warn of."""
        return not self.warnings

    def __str__(self) -> str:
        pinned = ", ".join(name for name, known in self.pinned.items() if known) or "none"
        lines = [
            "The model can be trusted." if self.trustworthy else "Use the model with care.",
            f"innovations: size {self.innovation:.2f} (1 is right), autocorrelation {self.autocorrelation:+.2f} "
            f"(0 is right), {self.outliers:.1%} spikes",
            f"parameters pinned down: {pinned}",
            f"state: {'outside' if self.outside else 'inside'} the region learned",
        ]
        lines += [f"warning: {warning}" for warning in self.warnings] + [f"note: {note}" for note in self.notes]
        return "\n".join(lines)


def health(stream: Stream, params: dict[str, Gaussian], clock: str) -> Health:
    """Judge the running filter, and the sensors by the samples in memory. `clock` is any fault of the time stamps."""
    start = stream.checkpoints[0].count if len(stream.checkpoints) == 2 else 0
    rows = stream.rows.take(np.arange(start, stream.live.count), axis=0, mode="wrap")
    model = stream.live
    setup, status = model.setup, model.status
    weight = max(float(status["weight"]), 1e-300)
    size, spikes = float(np.sqrt(status["power"] / weight)), float(status["spikes"] / weight)
    correlation = float(status["correlation"] / max(status["power"], 1e-300))
    widths = dict(zip(setup.program.names, model.design.scales.widths, strict=True))
    widths |= zip(setup.timings, moments(setup, model.design)[1][model.blocks.parameters.stop :], strict=True)
    pinned = {name: bool(value.std <= 0.2 * widths[name]) for name, value in params.items()}
    state, (low, high) = model.arrays.state, stream.visited()
    margin = 0.1 * (high - low) + 3 * np.sqrt(np.diagonal(state[1:]))
    beyond = ((state[0] < low - margin) | (state[0] > high + margin)) & ~(setup.angles & (high - low > 5.5))
    outside = bool(model.count and (is_outside(model.arrays) or beyond.any()))

    # A filtered sensor's errors are known to be correlated, and its noise is set high on purpose to allow for that.
    # Nor are the errors white in a simulation without noise.
    design, seen = model.design, model.design.scales.survey
    coloured = design.redundancy.max() > 2.0 or np.all((design.noise < 1.5 * seen.finest_noise)[seen.measured > 0])
    cautious = np.any(design.walk > design.process)
    chance = 3.0 / np.sqrt(weight)
    loose = ", ".join(name for name, known in pinned.items() if not known)
    if weight < _FEWEST:
        concerns = [(True, "There are too few samples to judge by.")]
    else:
        concerns = [
            (
                size > 1.25 + chance / 2,
                "The innovations are too large: the plant has changed, or the structure lacks something.",
            ),
            (
                size < 0.6 - chance / 2 and not coloured and not cautious,
                "The innovations are too small: the noise is set too high, so the error bars are too wide.",
            ),
            (
                abs(correlation) > 0.15 + chance and not coloured,
                "The innovations are not white: look for a delay, dry friction, a missing state or a filtered sensor.",
            ),
            (spikes > 0.1, "More than a tenth of the measurements look like spikes: check the sensors."),
        ]
    still = (high - low <= _STILL * design.noise) & (seen.measured > 0) & (model.count >= _FEWEST)
    resting = " and ".join(f"x[{i}]" for i in np.flatnonzero(still[: setup.learned]))
    lack = (
        f"The structure leaves {design.unexplained:.1%} of the motion unexplained, and the drift's error bars are "
        f"widened to cover that. {' '.join(_REMEDIES[name] for name in design.lacks)}"
    )
    grave = design.unexplained >= (_GRAVE if set(design.lacks) <= set(suspects.VAGUE) else _CURABLE)
    concerns += [
        (grave, lack),
        (bool(resting), f"Nothing is known of the motion of {resting}, which stood still: excite the plant more."),
        (bool(loose), f"The data have not pinned down {loose}: excite the plant more."),
        (outside, "The state is outside the region learned so far: the model extrapolates here."),
    ]
    warnings = *filter(None, [clock]), *faults(model, rows), *(text for raised, text in concerns if raised)
    notes = (lack,) * (design.unexplained >= _SLIGHT and not grave)
    return Health(size, correlation, spikes, pinned, outside, warnings, design.unexplained, notes)
