"""The standard closed-loop tasks, shared by `rtmsphs simulate` and the benchmarks."""

import math
from collections.abc import Callable, Sequence

import numpy as np

import rtmsphs as rt
from rtmsphs._angles import wrap
from rtmsphs._types import Array
from rtmsphs.controllers import Bounds, SafetyFilter, Step

from ._loop import Run
from ._plant import Plant

START, TARGET, LIMIT, NOISE = (-0.5, 0.0), (0.8, 0.0), 8.0, 0.02
ENCODER_NOISE = 0.001
TOLERANCE, SETTLING = 0.02, 2.0
BARRIER_SHARE = 0.85  # Where a barrier lies, as a share of the way to the stops.
UPRIGHT = 0.17  # Radians from the top: ten degrees.

Law = Callable[[Array, float], Array]


def exact_estimator(plant: Plant, noise: float = NOISE) -> rt.ExactEstimator:
    """The paper's posterior, which learns no parameters and tunes nothing, with settings for plants of unit size."""
    return rt.ExactEstimator(plant.structure, rt.Hyper(1.5, 3.0, max(noise, 1e-3)), scheme="am2", window=600)


def pd(target: Array, limit: float, stiffness: float = 16.0, damping: float = 8.0) -> Law:
    """A PD controller on the last position, critically damped for a unit mass."""
    n = len(target)
    q, v = (n // 2 - 1, n - 1) if n % 2 == 0 else (0, 1)
    return lambda x, t: np.clip([stiffness * (target[q] - x[q]) - damping * x[v]], -limit, limit)


def pump(limit: float, state: int = -1) -> Law:
    """Pushes as hard as it may along one state, which drives energy in as fast as possible."""
    return lambda x, t: np.array([limit if x[state] >= 0 else -limit])


class Guarded:
    """A law behind a `SafetyFilter`, called as a controller."""

    def __init__(self, law: Law, guard: SafetyFilter) -> None:
        self._law, self._guard = law, guard

    def __call__(self, x: Array, t: float) -> Array:
        return self._guard(x, t, self._law(x, t))

    @property
    def last(self) -> Step:
        return self._guard.last


def final_error(run: Run, target: float, angle: bool = False, state: int = 0) -> float:
    """A state's largest true distance from its target over the last two seconds."""
    error = run.x[run.t >= run.t[-1] - SETTLING, state] - target
    return float(np.abs(wrap(error) if angle else error).max())


def upright(X: Array, top: Array, angles: Sequence[int]) -> Array:
    """Whether the `angles` are all near the `top`, at one state or at each of many."""
    return np.asarray((np.abs(wrap(X - top)[..., angles]) <= UPRIGHT).all(axis=-1))


def time_to_top(t: Array, X: Array, top: Array, angles: Sequence[int]) -> float:
    """From when the `angles` stay near the `top` to the end. It is infinite unless that is at least two seconds."""
    away = np.flatnonzero(~upright(X, top, angles))
    arrival = t[min(away[-1] + 1, len(t) - 1)] if len(away) else t[0]
    return float(arrival - t[0]) if t[-1] - arrival >= SETTLING - 1e-9 else math.inf


def track(half: float, states: int = 4) -> Bounds:
    """Keeps the first state within ±`half`."""
    high = np.append(half, np.full(states - 1, math.inf))
    return Bounds(-high, high)
