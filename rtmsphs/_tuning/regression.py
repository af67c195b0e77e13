"""A sparse regression on rows that are homogeneous in the unknowns, as a mechanism's balance of momentum is.

Zero solves such rows, and so does shrinking the row of a light joint. What rules that out is the likelihood of the
velocities, which has the further term Σ log det M(q). It is concave, so each round is a Newton step on

    ½ Σ rᵀ Σ⁻¹ r - Σ log det M + ½ Σ y² / variance,

followed by the residuals' covariance Σ and by MacKay's rule for each group's prior variance. The unknowns y are in
units of their untuned deviations. A group's hyperprior ∝ variance^-rarity lets one that is not needed die out.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack

from .._filter.evidence import Evidence
from .._types import Array, Indices

_OVERLAP = 0.5  # Windows overlap by half, so each counts as half.
_TAILS = 6.0  # The degrees of freedom of the residuals' Student's t, which discounts a knock or a spike.
_NOISE_WEIGHT = 3.0  # How many windows the sensors' own noise is worth in Σ.
_OPENING, _ROUNDS, _REVIVALS = 5, 6, 3  # Rounds before any variance moves, rounds between revivals, and revivals.
_NEWCOMERS = 12  # The most groups that one revival brings in.
_COMMON = 1.25  # Groups that are rarer than this enter only by revival.


class Rows(NamedTuple):
    """Residuals r = rows y + rest for each window, (windows, d). Windows of one `level` share their Σ."""

    rows: Array
    rest: Array
    level: Indices
    noise: Array  # (levels, d): the part of r's deviation that sensors explain, over M.


class Inertia(NamedTuple):
    """M = table y + rest at some poses, (poses, d, d). Unknown k lies in the entry `entry[k]` and its mirror."""

    table: Array  # (poses, unknowns)
    entry: Indices  # (unknowns, 2)
    rest: Array


class Regression:
    """`group` gives each unknown's group. One whose `rarity` is not positive never has its variance lowered."""

    def __init__(self, data: Rows, inertia: Inertia, older: Evidence, group: Indices, rarity: Array) -> None:
        self.data, self._inertia, self._older, self._group, self.rarity = data, inertia, older, group, rarity
        self.variance = np.where(rarity < _COMMON, 1.0, 0.0)
        self.mean, self._used = np.zeros(len(group)), 0.0
        self._counts = np.bincount(data.level)
        d = data.rest.shape[1]
        self._pattern = np.zeros((d * d, d, d))
        for i, j in np.ndindex(d, d):
            self._pattern[i * d + j, [i, j], [j, i]] = 1.0

    def solve(self) -> "Regression":
        """Take turns on the unknowns, the noise and the variances."""
        self._whiten(self.data.rest, np.ones(len(self.data.rest)))
        for _ in range(_OPENING):
            self._round(False)
        for turn in range(_REVIVALS + 1):
            for _ in range(_ROUNDS):
                self._round(True)
            if turn == _REVIVALS or not self._revive():
                break
        return self

    def matrices(self, mean: Array) -> Array:
        """M at the poses."""
        table, entry, rest = self._inertia
        d, live = rest.shape[1], np.flatnonzero(mean)
        chosen = (entry[live] @ [d, 1])[:, None] == np.arange(d * d)
        return rest + np.tensordot((table[:, live] * mean[live]) @ chosen, self._pattern, 1)

    def evidence(self, columns: Indices, data: Rows | None = None) -> Evidence:
        """The objective's quadratic model in these unknowns, without the prior and with all others at zero."""
        rows, rest = (data or self.data)[:2]
        (table, entry, known), d = self._inertia, rest.shape[1]
        # -log det(M + δ) is ½ |L⁻¹ (δ - M) L⁻ᵀ|² to second order, and has one term for each window.
        root = np.linalg.inv(np.linalg.cholesky(self.matrices(self.mean)))
        shapes = (root[:, None] @ self._pattern @ root[:, None].swapaxes(2, 3)).reshape(len(root), d * d, d * d)
        bends = shapes[:, entry[columns] @ [d, 1]].swapaxes(1, 2) * table[:, None, columns]
        aims = 2 * np.eye(d) - root @ known @ root.swapaxes(1, 2)
        share = np.sqrt(_OVERLAP * len(rest) / len(root))
        parts = self._whitener @ rows[:, :, columns], share * bends, self._older.rows[:, columns]
        targets = -(self._whitener @ rest[..., None]), share * aims, self._older.targets
        return Evidence(
            np.concatenate([part.reshape(-1, len(columns)) for part in parts]), np.concatenate(targets, axis=None)
        )

    def misfit(self, data: Rows, also: Indices) -> float:
        """The least objective with other rows, for the unknowns that are alive and these."""
        variance = self.variance[self._group]
        variance[also] = np.maximum(variance[also], 1.0)
        live = np.flatnonzero(variance)
        found = self.evidence(live, data)
        scaled = found.rows * np.sqrt(variance[live])
        pull = scaled.T @ found.targets
        return float(
            found.targets @ found.targets - pull @ np.linalg.solve(scaled.T @ scaled + np.eye(len(live)), pull)
        )

    def support(self) -> tuple[Array, Array, Array]:
        """For each group, given the live ones: the data's precision s, their squared pull q², and Σ s²."""
        variance, found = self.variance[self._group], self.evidence(np.arange(len(self._group)))
        live = np.flatnonzero(variance)
        scaled = found.rows[:, live] * np.sqrt(variance[live])
        cross = scaled.T @ found.rows
        solved = cho_solve(cho_factor(scaled.T @ scaled + np.eye(len(live)), check_finite=False), cross)
        squares = (found.rows**2).sum(axis=0)
        precision = np.maximum(squares - (cross * solved).sum(axis=0), 1e-12 * squares)
        pull = found.targets @ found.rows - (scaled.T @ found.targets) @ solved
        s, q, ss = (np.bincount(self._group, v, len(self.rarity)) * 1.0 for v in (precision, pull**2, precision**2))
        return s, q, ss

    def _round(self, tune: bool) -> None:
        variance = self.variance[self._group]
        live = np.flatnonzero(variance)
        found, deviation = self.evidence(live), np.sqrt(variance[live])
        scaled = found.rows * deviation
        gram = scaled.T @ scaled
        gram[np.diag_indices(len(live))] = gram.diagonal() * (1 + 1e-13) + 1.0
        factor = cho_factor(gram, lower=True, overwrite_a=True, check_finite=False)
        goal = np.zeros(len(variance))
        goal[live] = deviation * cho_solve(factor, scaled.T @ found.targets, check_finite=False)
        known = 1.0 - (np.tril(lapack.dtrtri(factor[0], lower=1)[0]) ** 2).sum(axis=0)
        # No step may take M more than most of the way to singular.
        root = np.linalg.inv(np.linalg.cholesky(self.matrices(self.mean)))
        least = np.linalg.eigvalsh(root @ self.matrices(goal) @ root.swapaxes(1, 2)).min()
        self.mean += (goal - self.mean) * min(1.0, 0.8 / max(1.0 - least, 1e-9))
        self._used, moving = float(known.sum()), np.flatnonzero(self.mean)
        residuals = self.data.rows[:, :, moving] @ self.mean[moving] + self.data.rest
        sizes = ((self._plain @ residuals[..., None]) ** 2).sum(axis=(1, 2))
        self._whiten(residuals, (_TAILS + residuals.shape[1]) / (_TAILS + sizes))
        squares, known = (np.bincount(self._group[live], v, len(self.rarity)) for v in (goal[live] ** 2, known))
        wanted = squares / np.maximum(known + 2 * self.rarity, 1e-9)
        if tune:
            # A group that would lose nearly all of what the data know of it is dead.
            wanted *= wanted * np.maximum(known, 0.0) > 0.01 * self.variance * np.maximum(1.0 - known, 0.0)
        self.variance = np.where((self.rarity > 0) & tune, wanted, np.maximum(wanted, 1.0) * (self.variance > 0))

    def _whiten(self, residuals: Array, weights: Array) -> None:
        level, d = self.data.level, residuals.shape[1]
        scatter = np.zeros((len(self._counts), d, d))
        np.add.at(scatter, level, weights[:, None, None] * residuals[:, :, None] * residuals[:, None])
        sensors = self.matrices(self.mean).mean(axis=0) * self.data.noise[:, None]
        free = self._counts * max(1.0 - self._used / residuals.size, 0.0)
        covariance = (scatter + _NOISE_WEIGHT * sensors @ sensors.swapaxes(1, 2)) / (free + _NOISE_WEIGHT)[
            :, None, None
        ]
        self._plain = np.linalg.inv(np.linalg.cholesky(covariance))[level]
        self._whitener = self._plain * np.sqrt(_OVERLAP * weights)[:, None, None]

    def _revive(self) -> bool:
        """Bring in the dead groups whose pull exceeds the least at which MacKay's rule would keep them."""
        (s, q, ss), a = self.support(), np.maximum(self.rarity, 0.0)
        excess = q / (s + 1.0) / (1 + 4 * a + 2 * np.sqrt(2 * a * (1 + 2 * a))) * (self.variance == 0)
        chosen = np.argsort(-excess)[: min(int(np.sum(excess > 1)), _NEWCOMERS)]
        self.variance[chosen] = (q - s)[chosen] / ss[chosen]
        return bool(len(chosen))
