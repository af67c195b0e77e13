"""Proposition 1: the drift's squared error has a bias of order h^(2p+2) / c_obs(h)², which more data do not remove.

A row sums drifts with weights of size h, so c_obs is proportional to h and the bias is of order h^(2p). The samples
are free of noise, which leaves the bias alone.
"""

from typing import NamedTuple

import numpy as np

import rtmsphs as rt
from rtmsphs._learners.exact.rows import SCHEMES
from rtmsphs._types import Array

STEPS = (0.4, 0.2, 0.1, 0.05)
COUNTS = (50, 100, 200, 400)
FIXED_STEP, FIXED_DURATION = 0.2, 12.0


class Bias(NamedTuple):
    """One scheme's drift MSE at each of STEPS over a fixed duration, and at each of COUNTS with a fixed step."""

    order: int
    by_step: Array
    by_count: Array

    @property
    def slope(self) -> float:
        """The power of h that fits `by_step` best."""
        return float(np.polyfit(np.log(STEPS), np.log(self.by_step), 1)[0])


def study() -> dict[str, Bias]:
    """The bias of every scheme."""
    return {scheme: of_scheme(scheme) for scheme in SCHEMES}


def of_scheme(scheme: str) -> Bias:
    """The bias of one scheme."""
    by_step = [_error(scheme, step, round(FIXED_DURATION / step)) for step in STEPS]
    by_count = [_error(scheme, FIXED_STEP, count) for count in COUNTS]
    return Bias(int(scheme[-1]), np.array(by_step), np.array(by_count))


def _error(scheme: str, step: float, count: int) -> float:
    """The drift MSE along the steady orbit of a damped, driven mass-spring, from steps that vary by ±30%."""
    t = np.cumsum(step * np.random.default_rng(0).uniform(0.7, 1.3, count))
    X = np.column_stack([np.cos(t), -np.sin(t)])
    # The rows' only error is truncation, so the noise term is given its size.
    hyper = rt.Hyper(lengthscales=2.0, signal=4.0, noise=step ** (int(scheme[-1]) + 1))
    J, R = np.array([[0.0, 1.0], [-1.0, 0.0]]), np.diag([0.0, 1.0])
    estimator = rt.ExactEstimator(rt.Structure(J, R, G=[[0], [1]]), hyper, scheme, inputs="sampled")
    estimator.observe_many(X, t, X[:, 1])  # The input that makes up for the damping.
    return float(np.mean((estimator.drift(X).mean - X @ (J - R).T) ** 2))
