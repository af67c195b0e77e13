"""A limit on how fast the commands may change."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs._plants import checks
from rtmsphs._types import Array


class Slew:
    """Each command stays within `max_rate` times the time since the `last` one.

    No time has passed at the first call of a run, which therefore repeats the command that was acting.
    """

    def __init__(self, max_rate: ArrayLike | None, limits: Array) -> None:
        self.max_rate = _max_rate(max_rate, limits.shape[1])
        self._bound = np.isfinite(self.max_rate)
        self.active = bool(self._bound.any())
        self._limits, self._rest = limits, np.clip(0.0, *limits)
        self.last, self.leap = self._rest, self.max_rate
        self._time = math.nan
        with np.errstate(invalid="ignore"):
            times = (limits[1] - limits[0]) / 2 / self.max_rate
        self.ramp = float(times[np.isfinite(times)].max(initial=0.0))  # The longest from zero to full, if that is known

    def begin(self, t: float, acting: Array | None) -> None:
        """Set the `leap` that the call at the time t may make. `acting` is the model's last input, if it knows one."""
        elapsed, self._time = t - self._time, t
        if not elapsed >= 0:
            self.last, elapsed = self._rest if acting is None else np.clip(acting, *self._limits), 0.0
        self.leap = self.max_rate * np.where(self._bound, elapsed, 1.0)

    def send(self, command: Array) -> Array:
        """The command, as far as it can be reached."""
        self.last = np.minimum(np.maximum(command, self.last - self.leap), self.last + self.leap)
        return self.last.copy()


def _max_rate(max_rate: ArrayLike | None, m: int) -> Array:
    advice = (
        f"max_rate = {max_rate!r} is not usable. Give the most that the input may change in one unit of time, as a "
        f"positive number{f' or {m} of them' * (m > 1)}."
    )
    try:
        rates = np.broadcast_to(checks.numbers("max_rate", math.inf if max_rate is None else max_rate), m).copy()
    except ValueError as error:
        raise ValueError(advice) from error
    if isinstance(max_rate, bool) or not (rates > 0).all():
        raise ValueError(advice)
    return rates
