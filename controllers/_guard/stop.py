"""Bringing a plant to rest, and holding it there with the model's steady force.

With e the way that is left to the resting state, the law asks for e'' + 2ω e' + ω² e = 0 along the inputs' ports. The
resting state lies one time constant ahead, so that the speeds decay as exp(-ω t). A state that is not seen is taken
to do just that. Its part of the input is then a braking pulse in open loop, which ends at the steady force.
"""

import math

import numpy as np
from scipy.linalg import null_space

from rtmsphs import Local
from rtmsphs._types import Array, Indices

from .._kernels.law import UNHURRIED
from .._kernels.rows import APPROACH
from .._local import natural_rate, parts
from .thresholds import BLIND

_NONE = np.zeros(0, dtype=np.int64)


class Stop:
    """From the state x at the time t, where the plant is `local`. It ends within the `box` if it can.

    `pace` is its rate times the period, if the inputs allow that.
    `pairs` are the positions and their velocities. A `mechanism`'s velocities are no momenta, so M weighs their rates.
    """

    def __init__(
        self, x: Array, t: float, local: Local, pairs: Indices, mechanism: bool, authority: Array, period: float,
        box: Array, pace: float = UNHURRIED,
    ) -> None:  # fmt: skip
        self._q, self._v = q, v = pairs
        self._x, self._time, self._mechanism = x.copy(), t, mechanism
        self._others = others = np.setdiff1d(np.arange(len(x)), pairs)
        self._driven = rows = np.append(v, others)
        (_, drift, G), excess = parts(local), np.zeros(len(x))
        excess[v] = self._per_speed(local, drift[q])
        with np.errstate(all="ignore"):
            affordable = np.nanmin(BLIND.braking * authority / np.abs(_along_ports(local, excess)), initial=math.inf)
            room = np.where(drift[q] > 0, box[1, q], box[0, q]) - x[q]
            needed = min(np.nan_to_num(drift[q] / room).max(initial=0.0), APPROACH / period)
        self.rate = max(min(max(pace / period, natural_rate(local, period)), affordable), needed)
        self._end = x - excess
        self._end[q] += drift[q] / self.rate
        if len(others):  # They rest at the nearest equilibrium, where all that no input can cancel has vanished.
            undriven = null_space(G[rows].T).T
            slopes, rates = undriven @ local.jacobian[rows], undriven @ drift[rows]
            self._end[others] -= np.linalg.lstsq(slopes[:, others], rates - slopes @ excess, rcond=None)[0]

    def state(self, x: Array, t: float, unseen: Array) -> Array:
        """x, with the states that are `unseen` as the stop should have left them by the time t."""
        left = (self._x - self._end) * math.exp(-self.rate * max(t - self._time, 0.0))
        self._x, self._time = np.where(unseen, self._end + left, x), t
        return self._x

    def command(self, x: Array, local: Local, turning: Indices = _NONE) -> Array:
        """The input at the state x, before its limits. The positions in `turning` are angles."""
        q, v, others, rows, rate = self._q, self._v, self._others, self._driven, self.rate
        (_, drift, G), error, wanted = parts(local), x - self._end, np.zeros(len(x))
        error[turning] -= math.tau * np.rint(error[turning] / math.tau)
        wanted[v] = self._per_speed(local, -rate * (2 * drift[q] + rate * error[q]))
        wanted[others] = -rate * error[others]
        weights = local.hessian[np.ix_(rows, rows)] if self._mechanism else np.eye(len(rows))
        forces = weights @ (drift - local.jacobian[:, others] @ error[others])[rows]
        return _along_ports(local, wanted) - np.linalg.lstsq(weights @ G[rows], forces, rcond=None)[0]

    def _per_speed(self, local: Local, speeds: Array) -> Array:
        """The change of the velocities or momenta that changes the positions' rates by so much."""
        return (
            np.linalg.lstsq(local.jacobian[np.ix_(self._q, self._v)], speeds, rcond=None)[0] if len(speeds) else speeds
        )


def _along_ports(local: Local, rates: Array) -> Array:
    """The input that changes the passive output Gᵀ∇H as these rates of the states would."""
    G = parts(local)[2]
    lever = G.T @ local.hessian
    return np.linalg.lstsq(lever @ G, lever @ rates, rcond=None)[0]
