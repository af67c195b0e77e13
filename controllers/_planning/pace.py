"""The plant's scales of time and of each state, taken from the model and the limits so that no unit matters.

The *pace* is how long the inputs at their limits need to carry the plant, linearised at its goal, as far as it has to
go. How far they can move each state in that time is its *reach*, and is its unit in the cost.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from rtmsphs._types import Array

from .task import Task
from .thresholds import SCALE


class Situation(NamedTuple):
    """What the model and the run so far say."""

    A: Array  # The Jacobians at the goal
    B: Array
    given: np.ndarray  # Whether the target gives each state
    distance: Array  # How far each state has had to go
    noise: Array  # Each state's jitter from one call to the next
    period: float
    longest: float  # The pace is at most this.


class Scales(NamedTuple):
    """`places` tells positions from rates."""

    pace: float
    reach: Array
    places: np.ndarray
    leading: np.ndarray  # The places, and the rates of those that the target leaves free
    moved: np.ndarray  # Whether the inputs move a state at all
    modes: np.ndarray  # The eigenvalues at the goal

    @property
    def unstable(self) -> bool:
        """Whether the plant falls from its goal sooner than in a few paces."""
        return bool(self.modes.real.max() * self.pace > SCALE.unstable)


def scales(task: Task, situation: Situation) -> Scales:
    """The pace and the reach. An angle that turns freely may have half a turn to go."""
    A, B, given, distance, noise, period, longest = situation
    places, modes = _places(A, B), np.linalg.eigvals(A)
    asked = given | (task.cost is not None)
    way = np.where(places & asked if (places & asked).any() else asked, np.where(task.periodic, math.pi, distance), 0.0)
    quiet = np.where(places, SCALE.position_noise, SCALE.rate_noise) * noise
    slowest = max(SCALE.samples * period, ramp := SCALE.ramps * float(np.max(task.authority / task.max_rate)))
    clock, table = _reaches(A, B * task.authority, np.maximum(way, quiet), period, slowest, longest)
    # A short way must not make the loop hasty. But to be slower than the plant itself would not calm it any further.
    calm = min(max(_time_for(quiet, clock, table), slowest), 1 / max(np.abs(modes).max(), 1e-300))
    pace = max(min(max(_time_for(way, clock, table), calm, ramp), longest), 2 * period)
    reach = np.exp([np.interp(math.log(pace), clock, row) for row in table])
    reach = np.maximum(reach, way / SCALE.farthest)
    moved = reach > 1e-100
    leading = places | (A[places & ~given].any(axis=0) & ~A[places & given].any(axis=0))
    return Scales(pace, np.where(moved, reach, 1.0), places, leading, moved, modes)


def _places(A: Array, B: Array) -> np.ndarray:
    """Which states say where the plant is. The others are driven by an input, or are another's rate."""
    follows_one = np.count_nonzero(np.hstack([A, B]), axis=1) == 1
    rates = (follows_one[:, None] & (A != 0) & ~np.eye(len(A), dtype=bool)).any(axis=0) | B.any(axis=1)
    return rates if rates.all() else ~rates


def _reaches(A: Array, B: Array, way: Array, period: float, shortest: float, longest: float) -> tuple[Array, Array]:
    """The logarithms of some times, and of how far inputs of size 1 can move each state in them (n, times).

    Inputs of mean square 1 reach √(t W[i, i]) in the time t, where W is the controllability Gramian. The times double
    until every state has come its `way`.
    """
    n = len(A)
    # The exponential of -A must stay small.
    t = min(2 * period, 1 / max(np.abs(np.diag(A)).max(), 1e-300))
    units = np.where(B.any(axis=1), np.abs(B).max(axis=1), 1.0).max()
    both = expm(np.block([[-A, B @ B.T / units**2], [np.zeros((n, n)), A.T]]) * t)
    flow = both[n:, n:].T
    W, times, squares = flow @ both[:n, n:] * units**2, [], []
    for _ in range(40):
        times.append(t)
        squares.append(np.maximum(t * np.diag(W), 1e-300))
        arrived = (squares[-1] >= way**2) | (squares[-1] <= 1e-300)
        done = t >= longest or not abs(np.trace(flow)) < n + SCALE.growth or (arrived.all() and t >= shortest)
        if done and t >= 2 * period:
            break
        W, flow, t = W + flow @ W @ flow.T, flow @ flow, 2 * t
    return np.log(times), np.log(squares).T / 2


def _time_for(way: Array, clock: Array, table: Array) -> float:
    """The time in which every state that the inputs move at all has come its `way`."""
    needed = [np.interp(math.log(d), row, clock) for d, row in zip(way, table, strict=True) if d > 0 and row[-1] > -300]
    return math.exp(max(needed, default=-math.inf))
