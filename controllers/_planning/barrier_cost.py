"""Barriers along a plan: their margins, less what the model's uncertainty takes at their risk."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from rtmsphs import Frozen, Model
from rtmsphs._types import Array

from .._barriers import Barrier, EnergyCap, deviations
from .._kernels.ilqr import margin_stds
from .function import Function
from .horizon import shifted
from .pace import Scales
from .thresholds import COST
from .uncertainty import sparse


class BarrierCost:
    """The barriers' part of the running cost: how deep each state lies in their strips, weighted by the price."""

    def __init__(self, barriers: Sequence[Barrier]) -> None:
        self._barriers = barriers
        self._deviations = np.array([deviations(barrier.risk) for barrier in barriers])
        self._caps = [b for b, barrier in enumerate(barriers) if isinstance(barrier, EnergyCap)]
        self._margins: Function | None = None
        self._weight, self._strip = np.ones(len(barriers)), np.zeros(len(barriers))
        self._tightening = np.zeros((1, len(barriers)))

    def refresh(self, x: Array) -> None:
        """Take the barriers as they are now."""
        if self._margins:
            self._margins.refresh(x)
        elif self._barriers:
            self._margins = Function(partial(_margins, self._barriers), x, len(x))

    def margins(self, frozen: Frozen, X: Array, varied: int = 0) -> tuple[Array, Array]:
        """The margins (N, barriers), and their slopes to so many variables, of which the states come first."""
        (count, n), slopes = X.shape, np.zeros((len(X), len(self._barriers), varied))
        if self._margins is None:
            return np.zeros((count, 0)), slopes
        margins, slopes[..., :n] = self._margins(X, min(varied, n))
        if self._caps:
            margins[:, self._caps] -= frozen.hamiltonian(X).mean[:, None]
            if varied:
                slopes[:, self._caps, :n] = -frozen.gradient(X).mean[:, None]
        return margins, slopes

    def scale(self, frozen: Frozen, goal: Array, scales: Scales) -> None:
        """Size the strips."""
        if not self._barriers:
            return
        offsets = np.diag(scales.reach) * COST.strip
        margins = self.margins(frozen, goal + np.vstack([0 * goal, offsets, -offsets, offsets / COST.strip]))[0]
        changes, n = np.nan_to_num(np.abs(margins[1:] - margins[0])), len(goal)
        # A margin that is flat at the goal, such as the energy at rest, is sized by the way that a whole reach makes.
        whole_reach = np.minimum(changes[2 * n :].max(axis=0), margins[0])
        strip = np.maximum(changes[: 2 * n].max(axis=0), COST.strip * whole_reach)
        strip = np.where(strip > 0, strip, COST.strip * np.abs(margins[0]) + 1e-300)
        self._weight = math.sqrt(COST.barrier / scales.pace) / strip
        # A goal that is safe stays outside the strip.
        self._strip = np.where(margins[0] > 0, np.minimum(strip, margins[0] / 2), strip)

    def residuals(self, frozen: Frozen, X: Array, varied: int) -> tuple[Array, Array]:
        """The residuals at the end of each step of the path X, and their slopes."""
        margins, slopes = self.margins(frozen, X[1:], varied)
        rooms = margins - shifted(self._tightening, 1, len(margins)) - self._strip
        weights = self._weight * ~(rooms >= 0)
        return weights * rooms, weights[..., None] * slopes

    def holds(self, residuals: Array) -> bool:
        """Whether a path with these residuals keeps every barrier at its risk, though it may enter the strips."""
        return bool((residuals >= -self._weight * self._strip).all())

    def tighten(
        self, model: Model, frozen: Frozen, steps: Array, X: Array, flows: Array, rate_cov: Array, window: int
    ) -> None:
        """Set by how much each margin is tightened along the states X, given each step's Jacobians and uncertainty."""
        n, (sampled, nearest) = X.shape[1], sparse(len(X))
        state_cov = model.state.cov if getattr(model, "samples", 0) else np.zeros((n, n))  # type: ignore[attr-defined]
        normals = self.margins(frozen, X[sampled], n)[1][nearest]
        spread = margin_stds(steps, flows, normals, rate_cov, np.ascontiguousarray(state_cov), window)
        if self._caps:
            spread[:, self._caps] = np.hypot(spread[:, self._caps], model.hamiltonian(X[sampled]).std[nearest, None])
        if np.isfinite(spread).all():
            self._tightening = self._deviations * spread


def _margins(barriers: Sequence[Barrier], x: Any) -> list[Any]:
    """The energy is the model's, and is taken off a cap afterwards."""
    return [barrier.max_energy if isinstance(barrier, EnergyCap) else barrier.margin(x.copy()) for barrier in barriers]
