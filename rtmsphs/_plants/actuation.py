"""How a command reaches the plant, and how finely each part of that is first known."""

from typing import NamedTuple

import numpy as np

from rtmsphs._types import Array

from .kinds.scales import Survey

_BAND_UNIT = 0.05  # Of the inputs' spread.
_UNRESOLVED = 0.02  # Of a sample's step. So long a time turns the phase by 1° at a seventh of the sampling rate.


class Actuation(NamedTuple):
    """A command c acts as u, where lag · du/dt = d(c(t - delay)) - u and d(c) = c - clip(c, -dead_band, dead_band)."""

    delay: float = 0.0
    lag: float = 0.0
    dead_band: float = 0.0

    def resolved(self, finest: "Array | tuple[float, float]") -> "Actuation":
        """With 0 for a delay or a lag up to `finest_timing`, which would only make the equations stiff."""
        return Actuation(
            self.delay * bool(self.delay > finest[0]), self.lag * bool(self.lag > finest[1]), self.dead_band
        )

    def widths(self, seen: Survey) -> Array:
        """The prior's deviation of each entry, were it learned from this first guess."""
        return np.maximum(units(seen), 0.3 * np.array(self))

    def is_near(self, found: "Actuation", seen: Survey) -> np.ndarray:
        """Whether each entry of `found` lies within the prior's width of this one's."""
        return np.abs(np.subtract(found, self)) < self.widths(seen)


DELAY, LAG, DEAD_BAND = NAMES = tuple(f"input_{name}" for name in Actuation._fields)


def units(seen: Survey) -> Array:
    """The finest step in which each entry is searched for: a sample, or a share of the inputs' spread."""
    return np.array([seen.step, seen.step, _BAND_UNIT * seen.input_spread.max(initial=0.0)])


def finest_timing(learns: np.ndarray, step: float) -> Array:
    """The delay and the lag under which each stands for none. One that was given counts however short it is."""
    return _UNRESOLVED * step * learns[:2]
