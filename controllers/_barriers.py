"""Limits on the state, kept at a stated risk."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import lru_cache
from itertools import combinations
from numbers import Real
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import Local
from rtmsphs._plants import checks
from rtmsphs._types import Array

Expansion = tuple[float, Array, Array, float | None, Array | None]  # The first arguments of `barrier_condition`


class Barrier(ABC):
    """A limit on the state. Subclass it and write `margin`:

        class Wall(Barrier):
            def margin(self, x):
                return 1.2 - x[0]

    The input must reach the margin's first or second derivative, as a force does a speed or a position. `risk` is the
    chance, under the model's posterior, that a step is less safe than the controller computes. 0.5 uses the mean alone.
    """

    risk: float = 0.01

    def __init__(self, risk: float = 0.01) -> None:
        deviations(risk)
        self.risk = risk

    @abstractmethod
    def margin(self, x: Array) -> float:
        """A smooth function of the state that is positive where the state is safe."""

    def _faces(self, states: int) -> list["Barrier"]:
        """The smooth barriers that this one is made of."""
        return [self]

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


class Bounds(Barrier):
    """Keeps each state between `low` and `high`, as for a joint's or a track's ends, or a top speed.

    Each has one entry a state, which is infinite where there is no bound. An angle is bounded as it is read, without
    wrapping.
    """

    def __init__(self, low: ArrayLike, high: ArrayLike, risk: float = 0.01) -> None:
        super().__init__(risk)
        sides = [np.atleast_1d(checks.numbers(name, side)) for name, side in (("low", low), ("high", high))]
        if sides[0].ndim > 1 or sides[0].shape != sides[1].shape or not np.all(sides[0] < sides[1]):
            raise ValueError(
                f"low = {low!r} and high = {high!r} are not usable. Give one of each for every state, with low below "
                "high, and -inf or inf where there is no bound."
            )
        self._box = np.array(sides)

    @property
    def low(self) -> Array:
        """Each state's least value."""
        return self._box[0].copy()

    @property
    def high(self) -> Array:
        """Each state's greatest value."""
        return self._box[1].copy()

    def margin(self, x: Array) -> float:
        """The distance to the nearest bound."""
        return float(np.min([x - self._box[0], self._box[1] - x]))

    def _faces(self, states: int) -> list[Barrier]:
        if self._box.shape[1] != states:
            raise ValueError(
                f"{self!r} bounds {self._box.shape[1]} state(s), but the model has {states}. Give one entry for each, "
                "velocities included, with -inf or inf where there is no bound."
            )
        return [
            _Face(i, 1 - 2 * side, self._box[side, i], self.risk) for side, i in np.argwhere(np.isfinite(self._box))
        ]

    def __repr__(self) -> str:
        return f"Bounds(low={self._box[0].tolist()}, high={self._box[1].tolist()}, risk={self.risk})"


class _Face(Barrier):
    """One bound: a lower one for the sign 1, and an upper one for -1."""

    def __init__(self, state: int, sign: int, bound: float, risk: float) -> None:
        self.state, self.sign, self.bound, self.risk = int(state), int(sign), float(bound), risk

    def margin(self, x: Array) -> float:
        return self.sign * (x[self.state] - self.bound)

    def _expand(self, x: Array, local: Local) -> Expansion:
        n, slope = len(x), np.zeros(len(x))
        slope[self.state] = self.sign
        return self.sign * (x.item(self.state) - self.bound), slope, np.zeros((n, n)), None, np.empty(n)

    def __repr__(self) -> str:
        return f"the bound x[{self.state}] {'≥' if self.sign > 0 else '≤'} {self.bound:g}"


def is_bound(face: Barrier) -> bool:
    """Whether it is a side of a `Bounds`."""
    return isinstance(face, _Face)


def bounding_box(faces: Iterable[Barrier], states: int) -> Array:
    """The lowest and the highest value (2, n) that the `Bounds` behind these faces leave to each state."""
    box = np.repeat([[-np.inf], [np.inf]], states, axis=1)
    for face in faces:
        if isinstance(face, _Face):
            side, tighter = (0, max) if face.sign > 0 else (1, min)
            box[side, face.state] = tighter(box[side, face.state], face.bound)
    return box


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
