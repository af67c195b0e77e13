"""Whether to trust the model."""

from dataclasses import dataclass

import numpy as np

from .._filter.filter import Filter
from .._filter.prior import moments
from .._kernels.advance import is_outside
from .._model import Gaussian

_FEWEST = 30


@dataclass(frozen=True)
class Health:
    """The verdict on about the last 200 samples. Printing it gives a report.

    `innovation` is the RMS of the normalised innovations and should be near 1; `autocorrelation`, from one sample to
    the next, should be near 0. `outliers` is the share of measurements discounted as spikes. A parameter is `pinned`
    once the data have cut its uncertainty to a fifth. `outside` tells that the state has left the region learned.
    """

    innovation: float
    autocorrelation: float
    outliers: float
    pinned: dict[str, bool]
    outside: bool
    warnings: tuple[str, ...]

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
        return "\n".join(lines + [f"warning: {warning}" for warning in self.warnings])


def health(model: Filter, params: dict[str, Gaussian], visited: tuple[np.ndarray, np.ndarray]) -> Health:
    """Judge a filter. `visited` holds the lowest and highest value of each state before the latest few samples."""
    setup, status = model.setup, model.status
    weight = max(float(status["weight"]), 1e-300)
    size, spikes = float(np.sqrt(status["power"] / weight)), float(status["spikes"] / weight)
    correlation = float(status["correlation"] / max(status["power"], 1e-300))
    widths = dict(zip(setup.program.names, model.design.scales.widths, strict=True))
    widths |= zip(setup.timings, moments(setup, model.design)[1][model.blocks.parameters.stop :], strict=True)
    pinned = {name: bool(value.std <= 0.2 * widths[name]) for name, value in params.items()}
    state, (low, high) = model.arrays.state, visited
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
    concerns += [
        (bool(loose), f"The data have not pinned down {loose}: excite the plant more."),
        (outside, "The state is outside the region learned so far: the model extrapolates here."),
    ]
    return Health(size, correlation, spikes, pinned, outside, tuple(text for raised, text in concerns if raised))
