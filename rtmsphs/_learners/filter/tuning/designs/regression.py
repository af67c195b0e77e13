"""A sparse regression on rows that are homogeneous in the unknowns, as a mechanism's balance of momentum is.

Zero solves such rows, and so does shrinking the row of a light joint. What rules that out is the likelihood of the
velocities, which has the further term Σ log det M(q). With the residuals' covariance at its best, the objective is

    ½ windows · log det Σ r rᵀ - Σ log det M + ½ Σ y² / variance.

Each round takes a Newton step on it, then applies MacKay's rule to each group's prior variance. The unknowns y
are in units of their untuned deviations. A group's hyperprior ∝ variance^-rarity lets one that is not needed die out.
"""

from typing import NamedTuple

import numpy as np

from rtmsphs._learners.filter.evidence import Evidence
from rtmsphs._learners.variances import Hyperprior, Ridge, mackay
from rtmsphs._types import Array, Indices

from ..policy import REGRESSION

_OVERLAP = 0.5  # Windows overlap by half, so each counts as half.
# The most rounds before any variance moves, the most between two reactivations, and the most of those.
_OPENING, _ROUNDS, _REACTIVATIONS = 30, 6, 3
_SETTLED = 0.5  # The fall of the objective in a round under which the opening ends.
_FLATTEST = 0.03  # The least curvature that a step relies on, as a share of that at a fixed covariance.
_LENGTHS = 0.5 ** np.arange(8)  # Of a step, tried all at once.


class Rows(NamedTuple):
    """Residuals r = rows y + rest for each window, (windows, d). Windows of one `level` share their covariance."""

    rows: Array
    rest: Array
    level: Indices
    noise: Array  # (levels, 2, d): the deviation of M⁻¹r that sensors explain, and a bias that it may have unseen.


class Inertia(NamedTuple):
    """M = table y + rest at some poses, (poses, d, d). Unknown k lies in the entry `entry[k]` and its mirror."""

    table: Array  # (poses, unknowns)
    entry: Indices  # (unknowns, 2)
    rest: Array


class Regression:
    """`group` gives each unknown's group. One whose `rarity` is not positive never has its variance lowered."""

    def __init__(self, data: Rows, inertia: Inertia, older: Evidence, group: Indices, rarity: Array) -> None:
        self._inertia, self._older, self._group, self.rarity = inertia, older, group, rarity
        self.variance, self.mean = np.where(rarity < REGRESSION.common, 1.0, 0.0), np.zeros(len(group))
        d, self._counts = data.rest.shape[1], np.bincount(data.level)
        self._place, self._pattern = inertia.entry @ [d, 1], np.zeros((d * d, d, d))
        for i, j in np.ndindex(d, d):
            self._pattern[i * d + j, [i, j], [j, i]] = 1.0
        self._data = self._padded(data)
        self._members = 1.0 * (self._data.level == np.arange(len(self._counts))[:, None])
        self._share = (
            _OVERLAP * (self._counts + REGRESSION.noise_windows).sum() / len(inertia.rest)
        )  # Of each pose's log det M.
        self._whiten(self._data.rest, np.ones(len(self._data.rest)), 0.0)

    def solve(self) -> "Regression":
        """Take turns on the unknowns, the noise and the variances."""
        for _ in range(_OPENING):
            if self._round(False) < _SETTLED:
                break
        for turn in range(_REACTIVATIONS + 1):
            for _ in range(_ROUNDS):
                self._round(True)
            if turn == _REACTIVATIONS or not self._reactivate():
                break
        return self

    def matrices(self, mean: Array) -> Array:
        """M at the poses."""
        live = np.flatnonzero(mean)
        patterns = self._pattern.reshape(len(self._pattern), -1)[self._place[live]]
        entries = (self._inertia.table[:, live] * mean[live]) @ patterns
        return self._inertia.rest + entries.reshape(self._inertia.rest.shape)

    def evidence(self, columns: Indices, data: Rows | None = None) -> Evidence:
        """The objective's quadratic model at a fixed covariance, in these unknowns and without the prior."""
        rows, rest = (data or self._data)[:2]
        (table, _, known), d = self._inertia, rest.shape[1]
        # -log det(M + δ) is ½ |L⁻¹ (δ - M) L⁻ᵀ|² to second order.
        root = np.linalg.inv(np.linalg.cholesky(self.matrices(self.mean)))
        shapes = (root[:, None] @ self._pattern @ root[:, None].swapaxes(2, 3)).reshape(len(root), d * d, d * d)
        bends = shapes[:, self._place[columns]].swapaxes(1, 2) * table[:, None, columns]
        aims, share = 2 * np.eye(d) - root @ known @ root.swapaxes(1, 2), np.sqrt(self._share)
        parts = self._whitener @ rows[:, :, columns], share * bends, self._older.rows[:, columns]
        targets = -(self._whitener @ rest[..., None]), share * aims, self._older.targets
        return Evidence(
            np.concatenate([part.reshape(-1, len(columns)) for part in parts]), np.concatenate(targets, axis=None)
        )

    def misfit(self, data: Rows, also: Indices) -> float:
        """The least objective with other rows, for the unknowns that are active and these."""
        variance = self.variance[self._group]
        variance[also] = np.maximum(variance[also], 1.0)
        live = np.flatnonzero(variance)
        found = self.evidence(live, self._padded(data))
        scaled = found.rows * np.sqrt(variance[live])
        pull = scaled.T @ found.targets
        return float(found.targets @ found.targets - pull @ Ridge(scaled.T @ scaled).solve(pull))

    def support(self) -> tuple[Array, Array, Array]:
        """For each group, given the live ones: the data's precision s, their squared pull q², and Σ s²."""
        variance, found = self.variance[self._group], self.evidence(np.arange(len(self._group)))
        live = np.flatnonzero(variance)
        scaled = found.rows[:, live] * np.sqrt(variance[live])
        cross = scaled.T @ found.rows
        solved, squares = Ridge(scaled.T @ scaled).solve(cross), (found.rows**2).sum(axis=0)
        precision = np.maximum(squares - (cross * solved).sum(axis=0), 1e-12 * squares)
        pull = found.targets @ found.rows - (scaled.T @ found.targets) @ solved
        s, q, ss = (np.bincount(self._group, v, len(self.rarity)) * 1.0 for v in (precision, pull**2, precision**2))
        return s, q, ss

    def _padded(self, data: Rows) -> Rows:
        """The rows with d more for each level, whose residuals are the columns of M times the noise.

        They keep the covariance from vanishing, and grow with M as the others do, so they favour no scale.
        """
        table, _, known = self._inertia
        white, bias = data.noise.swapaxes(0, 1)
        noise = np.sqrt(REGRESSION.noise_windows * white**2 + self._counts[:, None] * bias**2)
        usual = (self._pattern[self._place] * table.mean(axis=0)[:, None, None]).T
        rows, rest = noise[..., None, None] * usual, noise[..., None] * known.mean(axis=0)
        level = np.append(data.level, np.repeat(np.arange(len(noise)), noise.shape[1]))
        return Rows(np.concatenate([data.rows, *rows]), np.concatenate([data.rest, *rest]), level, data.noise)

    def _round(self, tune: bool) -> float:
        """Return how far the objective fell."""
        variance = self.variance[self._group]
        live, before = np.flatnonzero(variance), self.mean
        found, deviation = self.evidence(live), np.sqrt(variance[live])
        scaled = found.rows * deviation
        ridge, goals = Ridge(scaled.T @ scaled), np.zeros((2, len(variance)))
        plain = ridge.solve(scaled.T @ found.targets)
        newton = plain + self._beyond(scaled, ridge, plain - before[live] / deviation)
        goals[:, live] = deviation * np.array([plain, newton])
        fall, residuals = self._move(goals, live, variance[live])

        determined, group = ridge.determined, self._group[live]
        sizes = ((self._plain @ residuals[..., None]) ** 2).sum(axis=(1, 2))
        weights = (REGRESSION.tails + residuals.shape[1]) / (REGRESSION.tails + sizes)
        weights[self._counts.sum() :] = 1.0
        self._whiten(residuals, weights, float(determined.sum()))
        wanted = mackay(group, goals[0, live], determined, Hyperprior(2 * self.rarity, np.zeros(len(self.rarity))))
        if tune:
            known = np.bincount(group, determined, len(self.rarity))
            # A group that would lose nearly all of what the data know of it is pruned.
            least = REGRESSION.pruned * self.variance * np.maximum(1.0 - known, 0.0)
            wanted *= wanted * np.maximum(known, 0.0) > least
        self.variance = np.where((self.rarity > 0) & tune, wanted, np.maximum(wanted, 1.0) * (self.variance > 0))
        return fall

    def _beyond(self, scaled: Array, ridge: Ridge, step: Array) -> Array:
        """What Newton's step adds to `step`, which holds the covariance fixed.

        The covariance follows a joint's row as that shrinks, which takes away nearly all curvature along a few
        directions. Without them a light joint's scale would take hundreds of rounds to find, and `holding` gets worse.
        """
        windows, d = self._white.shape
        weights = (self._members[:, None] * self._white.T).reshape(-1, windows)
        turns = (weights @ scaled[: windows * d].reshape(windows, -1)).reshape(-1, d, d, len(step))
        turns = (turns + turns.swapaxes(1, 2)) / np.sqrt(2 * _OVERLAP * self._free)[:, None, None, None]
        turns = turns.reshape(-1, len(step))
        solved = ridge.solve(turns.T)
        lost, axes = np.linalg.eigh(turns @ solved)
        gain = (1.0 / np.maximum(1.0 - lost, _FLATTEST) - 1.0) / np.maximum(lost, 1e-12)
        return solved @ (axes @ (gain * (axes.T @ (turns @ step))))

    def _move(self, goals: Array, live: Indices, variance: Array) -> tuple[float, Array]:
        """Go to the best point on the way to either goal. Return the objective's fall, and the residuals there."""
        ends, corners = np.vstack([self.mean, goals]), np.eye(3)
        blend = np.vstack([corners[0], *(corners[0] + np.outer(_LENGTHS, end - corners[0]) for end in corners[1:])])
        moving = np.flatnonzero(ends.any(axis=0))
        residuals = (self._data.rows[:, :, moving] @ ends[:, moving].T @ blend.T).transpose(2, 0, 1) + self._data.rest
        white = (self._whitener @ residuals[..., None])[..., 0]
        scatter = self._members @ (white[..., :, None] * white[..., None, :]).reshape(*white.shape[:2], -1)
        d, points = white.shape[2], blend @ ends
        costs = 0.5 * _OVERLAP * np.linalg.slogdet(scatter.reshape(len(blend), -1, d, d))[1] @ self._free
        inertias = np.linalg.eigvalsh(np.tensordot(blend, np.array([self.matrices(end) for end in ends]), 1))
        costs -= self._share * np.log(inertias).sum(axis=(1, 2))
        costs += 0.5 * (points[:, live] ** 2 @ (1 / variance))
        costs += 0.5 * ((points @ self._older.rows.T - self._older.targets) ** 2).sum(axis=1)
        costs = np.where(inertias.min(axis=(1, 2)) > 0, costs, np.inf)
        # What has died must go, so the whole step at a fixed covariance is taken unless it is plainly worse.
        best = int(np.argmin(costs - _SETTLED * (np.arange(len(costs)) == 1)))
        self.mean = points[best]
        return float(costs[0] - costs[best]), residuals[best]

    def _whiten(self, residuals: Array, weights: Array, used: float) -> None:
        d = residuals.shape[1]
        scatter = (self._members * weights) @ (residuals[:, :, None] * residuals[:, None]).reshape(len(weights), -1)
        self._free = self._counts * max(1.0 - used / (d * self._counts.sum()), 0.0) + REGRESSION.noise_windows
        covariances = (scatter / self._free[:, None]).reshape(-1, d, d)
        self._plain = np.linalg.inv(np.linalg.cholesky(covariances))[self._data.level]
        self._whitener = self._plain * np.sqrt(_OVERLAP * weights)[:, None, None]
        self._white = (self._whitener @ residuals[..., None])[..., 0]

    def _reactivate(self) -> bool:
        """Bring in the pruned groups whose pull exceeds the least at which MacKay's rule would keep them."""
        (s, q, ss), a = self.support(), np.maximum(self.rarity, 0.0)
        excess = q / (s + 1.0) / (1 + 4 * a + 2 * np.sqrt(2 * a * (1 + 2 * a))) * (self.variance == 0)
        chosen = np.flatnonzero(excess > 1)
        self.variance[chosen] = (q - s)[chosen] / ss[chosen]
        return bool(len(chosen))
