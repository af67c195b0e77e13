"""Barriers along a plan: their margins, less what the model's doubt takes at their risk."""

import math
from collections.abc import Sequence

import numpy as np

from rtmsphs import Frozen, Model
from rtmsphs._types import Array

from .._barriers import Barrier, EnergyCap, deviations
from .._kernels.ilqr import doubts
from .objective import Objective

# A plan pays for its depth in a strip inside each barrier. The strip is this share of the change that one reach makes
# in the margin, and crossing all of it costs twice as much as being one reach from the goal.
_STRIP, _PRICE = 0.03, 2.0
_STRIDE = 4  # The model's covariance is costly and smooth, so it is read at every fourth knot.


class Fences:
    """Turns states (N + 1, n) into the `rooms` and `normals` of the kernels, which are weighted by the price."""

    def __init__(self, barriers: Sequence[Barrier]) -> None:
        self.barriers = barriers
        self._deviations = np.array([deviations(barrier.risk) for barrier in barriers])
        self._weight, self._strip = np.ones(len(barriers)), np.zeros(len(barriers))
        self._doubt: Array | float = 0.0
        self._nudges = np.zeros(0)

    def scale(self, frozen: Frozen, goal: Array, objective: Objective) -> None:
        """Size the strips, and forget the doubt if the plan's grid has changed."""
        if not self.barriers:
            return
        offsets = np.diag(objective.reach) * _STRIP
        margins = self._margins(frozen, goal + np.vstack([0 * goal, offsets, -offsets, offsets / _STRIP]))
        changes, n = np.nan_to_num(np.abs(margins[1:] - margins[0])), len(goal)
        # A margin that is flat at the goal, such as the energy at rest, is sized by the way that a whole reach makes.
        strip = np.maximum(changes[: 2 * n].max(axis=0), _STRIP * np.minimum(changes[2 * n :].max(axis=0), margins[0]))
        strip = np.where(strip > 0, strip, _STRIP * np.abs(margins[0]) + 1e-300)
        self._weight = math.sqrt(_PRICE / objective.pace) / strip
        # A goal that is safe stays outside the strip.
        self._strip = np.where(margins[0] > 0, np.minimum(strip, margins[0] / 2), strip)
        self._nudges = 1e-6 * objective.reach
        if np.shape(self._doubt)[:1] != (objective.knots + 1,):
            self._doubt = 0.0

    def rooms(self, frozen: Frozen, X: Array) -> Array:
        """The weighted room outside each strip, (N + 1, barriers)."""
        if not self.barriers:
            return np.empty((len(X), 0))
        return (self._margins(frozen, X) - self._doubt - self._strip) * self._weight

    def normals(self, frozen: Frozen, X: Array, wanted: np.ndarray) -> Array:
        """The gradients of `rooms`, (N + 1, barriers, n), where `wanted` is true, and 0 elsewhere."""
        normals = np.zeros((*wanted.shape, X.shape[1]))
        for b, barrier in enumerate(self.barriers):
            if len(points := X[wanted[:, b]]):
                normals[wanted[:, b], b] = self._gradients(barrier, frozen, points) * self._weight[b]
        return normals

    def reckon(self, model: Model, frozen: Frozen, steps: Array, path: Sequence[Array], window: int) -> None:
        """Set how much of each margin is in doubt along the `path` of states, inputs and slopes."""
        (X, U, slopes), n = path, model.structure.states
        local = model.linearize(X[0])
        state_cov = model.state.cov if getattr(model, "samples", 0) else np.zeros((n, n))  # type: ignore[attr-defined]
        nearest = (np.arange(len(X)) + _STRIDE // 2) // _STRIDE
        sampled = np.minimum(np.arange(nearest[-1] + 1) * _STRIDE, len(X) - 1)
        gain_cov = local.cov[1 + 2 * n :, 1 + 2 * n :].reshape(n, U.shape[1], n, U.shape[1])
        rate_cov = model.drift(X[sampled]).cov[nearest[:-1]] + np.einsum("iajb,ka,kb->kij", gain_cov, U, U)
        normals = np.stack([self._gradients(barrier, frozen, X[sampled])[nearest] for barrier in self.barriers], axis=1)
        spread = doubts(steps, slopes, normals, rate_cov, np.ascontiguousarray(state_cov), window)
        for b, barrier in enumerate(self.barriers):
            if isinstance(barrier, EnergyCap):
                spread[:, b] = np.hypot(spread[:, b], model.hamiltonian(X[sampled]).std[nearest])
        if np.isfinite(spread).all():
            self._doubt = self._deviations * spread

    def _margins(self, frozen: Frozen, X: Array) -> Array:
        return np.column_stack([_margin(barrier, frozen, X) for barrier in self.barriers])

    def _gradients(self, barrier: Barrier, frozen: Frozen, X: Array) -> Array:
        if isinstance(barrier, EnergyCap):
            return -frozen.gradient(X).mean
        n = X.shape[1]
        around = X[:, None] + np.eye(n + 1, n, -1) * self._nudges
        values = _margin(barrier, frozen, around.reshape(-1, n)).reshape(len(X), n + 1)
        return np.nan_to_num((values[:, 1:] - values[:, :1]) / self._nudges)


def _margin(barrier: Barrier, frozen: Frozen, X: Array) -> Array:
    """The margin at each state, or NaN where it has none: a trial plan may stray where the plant never would."""
    try:
        if isinstance(barrier, EnergyCap):
            return barrier.max_energy - frozen.hamiltonian(X).mean
        return np.array([barrier.margin(x) for x in X.copy()], dtype=float).reshape(len(X))
    except (ArithmeticError, ValueError):
        return np.full(len(X), math.nan)
