"""Looking past a slow actuator: the state on which an input that is sent now will act.

The input waits for `delay`, and the force a then follows it as lag · da/dt = u - a. The inputs already sent fix the
state x up to `delay` from now. From there on w = x + lag · dx/dt obeys dw/dt = drift(w) + G u, exactly for a linear
plant, so a law for an instant actuator steers w. The state is w through the lag, which is an average of w's past: it
settles where w does, and stays within any convex barrier that holds w.
"""

import math

import numpy as np

from rtmsphs import Frozen, Local
from rtmsphs._types import Array

from ._local import zero_order_hold
from ._models import Slow

# The delay is crossed in at most this many steps, each under its mean force. That keeps a step under the tenth of a
# swing that a roll-out allows, up to a delay of more than a whole swing.
_MOST_STEPS = 12


class Actuator:
    """The inputs that were sent, and the force that they make."""

    def __init__(self, inputs: int) -> None:
        # For each input sent: its time, and [the input, the force at that time, the force's integral up to then].
        # The delay is left out here, as it only shifts them all.
        self._times, self._rows = np.zeros(16), np.zeros((16, 3, inputs))
        self._count = 0
        self._delay = self._lag = 0.0
        self._mean_force = np.zeros(inputs)

    def forget(self) -> None:
        """Start again with no input on its way."""
        self._count = 0

    def ahead(self, model: Frozen, slow: Slow, x: Array, t: float, period: float, acted: Array | None) -> Array:
        """w at `delay` after the state x of the time t. `acted` is the input really sent last, if that is known."""
        self._delay, self._lag = delay, lag = slow.input_delay, slow.input_lag
        if self._count and t <= self._times[self._count - 1]:
            self._count -= 1  # A second call at one time replaces the first.
        if not self._count:
            # Whatever acts at the start is taken to have done so for long.
            self._times[0], self._rows[0, :2], self._rows[0, 2] = t - delay, 0.0 if acted is None else acted, 0.0
            self._count = 1
        elif acted is not None:
            self._rows[self._count - 1, 0] = acted
        steps = math.ceil(min(delay / period, _MOST_STEPS))
        forces, impulses = self._response(t - delay / max(steps, 1) * np.arange(steps, -1.0, -1.0))
        self._append(t, forces[-1], impulses[-1])
        self._mean_force = (impulses[-1] - impulses[0] + lag * forces[-1]) / (delay + lag)
        if steps:
            span = delay / steps
            x = model.roll_out(x, np.full(steps, span), (impulses[1:] - impulses[:-1]) / span)[0][-1]
        return x + lag * model(x, forces[-1]) if lag else x

    def send(self, u: Array) -> None:
        """Record the input chosen after the last `ahead`."""
        self._rows[self._count - 1, 0] = u

    def spread(self, state_cov: Array, local: Local) -> Array:
        """The covariance of what `ahead` gave, from that of the state now and the model's uncertainty on the way."""
        n, m = len(state_cov), len(self._mean_force)
        if not np.isfinite(local.jacobian).all():
            return state_cov
        flow = zero_order_hold(local.jacobian, np.eye(n), self._delay)
        flow += self._lag * (local.jacobian @ flow + np.eye(n, 2 * n, n))
        weights = np.hstack([flow[:, n:], (flow[:, n:, None] * self._mean_force).reshape(n, n * m)])
        return flow[:, :n] @ state_cov @ flow[:, :n].T + weights @ local.cov[1 + n :, 1 + n :] @ weights.T

    def _response(self, times: Array) -> tuple[Array, Array]:
        """The force and its integral at the given times."""
        k = np.maximum(self._times[: self._count].searchsorted(times) - 1, 0)
        since, (u, force, impulse) = (times - self._times[k])[:, None], self._rows[k].transpose(1, 0, 2)
        now = u + (force - u) * np.exp(-np.maximum(since, 0.0) / self._lag) if self._lag else u
        return now, impulse + u * since + self._lag * (force - now)

    def _append(self, t: float, force: Array, impulse: Array) -> None:
        if self._count == len(self._times):
            # Keep twice the delay, since a learned one may grow.
            first = max(int(self._times.searchsorted(t - 2 * self._delay)) - 1, 0)
            self._count -= first
            self._times = np.pad(self._times[first:], (0, self._count + 16))
            self._rows = np.pad(self._rows[first:], ((0, self._count + 16), (0, 0), (0, 0)))
        self._times[self._count], self._rows[self._count, 1], self._rows[self._count, 2] = t, force, impulse
        self._count += 1
