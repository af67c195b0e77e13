"""Limits on the state, kept at a stated risk."""

import math
from abc import ABC, abstractmethod
from functools import lru_cache
from itertools import combinations
from numbers import Real
from statistics import NormalDist

import numpy as np

from rtmsphs import Local
from rtmsphs._types import Array

Expansion = tuple[float, Array, Array, float | None, Array | None]  # The first arguments of `barrier_condition`


class Barrier(ABC):
    """A limit on the state. Subclass it and write `margin`:

        class Wall(Barrier):
            def margin(self, x):
                return 1.2 - x[0]

    The input must reach the margin's first or second derivative, as a force does a speed or a position. `risk` is the
    chance, under the model's posterior, that a step is less safe than the controller reckons. 0.5 uses the mean alone.
    """

    risk: float = 0.01

    def __init__(self, risk: float = 0.01) -> None:
        deviations(risk)
        self.risk = risk

    @abstractmethod
    def margin(self, x: Array) -> float:
        """A smooth function of the state that is positive where the state is safe."""

    def _expand(self, x: Array, local: Local) -> Expansion:
        """The margin with its gradient and Hessian, by central differences."""
        n, value = len(x), float(self.margin(x.copy()))
        sizes = 1e-4 * np.maximum(np.abs(x), 1.0)
        steps = np.diag(sizes)
        up, down = (np.array([float(self.margin(x + sign * step)) for step in steps]) - value for sign in (1, -1))
        curvature = np.zeros((n, n))
        curvature.flat[:: n + 1] = (up + down) / sizes**2
        for i, j in combinations(np.flatnonzero((up != 0) | (down != 0)), 2):
            both = float(self.margin(x + steps[i] + steps[j])) - value
            curvature[i, j] = curvature[j, i] = (both - up[i] - up[j]) / (sizes[i] * sizes[j])
        return value, (up - down) / (2 * sizes), curvature, None, np.empty(n)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(risk={self.risk})"


class EnergyCap(Barrier):
    """Keeps the true energy under `max_energy`, from the credible bands of H, of the drift and of the state.

    Energy is counted from the model's anchor, H(0) = 0 by default.
    """

    max_energy: float

    def __init__(self, max_energy: float, risk: float = 0.01) -> None:
        if not isinstance(max_energy, Real) or not math.isfinite(max_energy):
            raise ValueError(f"max_energy = {max_energy!r} is not usable. Give a finite number.")
        super().__init__(risk)
        self.max_energy = float(max_energy)

    def margin(self, x: Array) -> float:
        raise TypeError("An energy cap's margin depends on the model. Read it from the controller's .last.margin.")

    def _expand(self, x: Array, local: Local) -> Expansion:
        mean = local.mean
        return self.max_energy - mean.item(0), mean[1 : 1 + len(x)], local.hessian, self.max_energy, None

    def __repr__(self) -> str:
        return f"EnergyCap(max_energy={self.max_energy:g}, risk={self.risk})"


@lru_cache(maxsize=64)
def deviations(risk: float) -> float:
    """How many standard deviations a Gaussian passes with the chance `risk`."""
    if not isinstance(risk, Real) or not 0 < risk <= 0.5:
        raise ValueError(f"risk = {risk!r} is not usable. Give a chance above 0 and at most 0.5, such as 0.01.")
    return -NormalDist().inv_cdf(float(risk))
