"""The solvers. Each answers with its point, or with NaN if it has none; the caller checks the point."""

import warnings
from abc import ABC, abstractmethod
from typing import Any

import daqp
import numpy as np

from rtmsphs._errors import require
from rtmsphs._types import Array

from ._nonnegative import attempts


class Backend(ABC):
    """Solves the parts of a `QP`."""

    @abstractmethod
    def one(self, wanted: Array, rows: Array, bounds: Array, lower: Array, upper: Array) -> Array: ...

    def many(self, *parts: Array) -> Array:
        """The points of a batch, in which every part has a leading axis."""
        return np.array([self.one(*problem) for problem in zip(*parts, strict=True)])


class Daqp(Backend):
    """A dual active-set method in C: microseconds a solve."""

    def __init__(self) -> None:
        self._shape: tuple[int, ...] = ()

    def one(self, wanted: Array, rows: Array, bounds: Array, lower: Array, upper: Array) -> Array:
        k = len(wanted)
        if rows.shape != self._shape:
            self._shape, self._identity = rows.shape, np.eye(k)
            self._low, self._high = np.full(k + len(rows), -np.inf), np.empty(k + len(rows))
        # daqp reads the bounds on the variables before those on the rows.
        self._low[:k], self._high[:k], self._high[k:] = lower, upper, bounds
        try:
            point, _, flag, _ = daqp.solve(self._identity, -wanted, rows, self._high, self._low, primal_tol=1e-9)
        except Exception:  # Whatever a solver raises, the loop must get an input.
            return _nothing(wanted)
        return point if flag > 0 else _nothing(wanted)


class Qpth(Backend):
    """A batched interior-point method in torch, with gradients."""

    def __init__(self) -> None:
        require("qpth.qp", "qpth")

    def one(self, wanted: Array, rows: Array, bounds: Array, lower: Array, upper: Array) -> Array:
        return self._attempt(wanted[None], rows[None], bounds[None], lower[None], upper[None])[0]

    def many(self, *parts: Array) -> Array:
        points = self._attempt(*parts)
        # One infeasible problem ends the iteration of the whole batch. Those it cut short get a batch without it.
        screen = Daqp()
        unsolved = np.flatnonzero(np.isnan(points[:, 0]))
        if again := [i for i in unsolved if np.isfinite(screen.one(*(part[i] for part in parts))).all()]:
            points[again] = self._attempt(*(part[again] for part in parts))
        return points

    def _attempt(self, *parts: Array) -> Array:
        import torch

        try:
            with own_device(), torch.no_grad():
                points = differentiable(*map(torch.from_numpy, parts)).numpy()
        except Exception:
            return _nothing(parts[0])
        # qpth may stop at an inner point without a word, and that would pass the check of the constraints.
        points[[not _stationary(*problem) for problem in zip(points, *parts, strict=True)]] = np.nan
        return points


def _stationary(point: Array, wanted: Array, rows: Array, bounds: Array, lower: Array, upper: Array) -> bool:
    """Whether the constraints that the point touches account for its distance from the point wanted."""
    if not np.isfinite(point).all():
        return False
    box, tolerance = np.eye(len(point)), 2e-6 * (1 + np.linalg.norm(wanted) + np.linalg.norm(point))
    A, b = np.vstack([rows, box, -box, 0 * point]), np.concatenate([bounds, upper, -lower, [0.0]])
    touched = A[b - A @ point <= tolerance * np.linalg.norm(A, axis=1)]
    gap = wanted - point
    return any(np.linalg.norm(y @ touched - gap) <= tolerance for y in attempts(touched.T, gap))


def own_device() -> Any:
    """The context in which our tensors are made. qpth makes its own on the default device, which the user may move."""
    import torch

    return torch.device("cpu")


def differentiable(wanted: Any, rows: Any, bounds: Any, lower: Any, upper: Any) -> Any:
    """qpth's points (N, k) for a batch of float64 tensors, with gradients to all five. Call it in `own_device`."""
    import torch
    from qpth.qp import QPFunction

    size, k = wanted.shape
    identity = torch.eye(k, dtype=wanted.dtype).repeat(size, 1, 1)
    A, b = torch.cat([rows, identity, -identity], 1), torch.cat([bounds, upper, -lower], 1)
    norms = A.detach().norm(dim=2)
    # qpth takes no infinite bound, and stops early on a row of zeros. Such a row, or one too far off to matter,
    # becomes a looser copy of a proper one. If there is none, it becomes a bound just past the point wanted.
    idle = ~(b.detach().abs() < 1e4 * norms * (1 + wanted.detach().norm(dim=1, keepdim=True)))
    norms = torch.where(idle, 1.0, norms)
    A, b = A / norms[..., None], b / norms
    proper, each = idle.int().argmin(1), torch.arange(size)
    spare_row = torch.where(idle.all(1)[:, None], identity[:, 0], A[each, proper]).detach()
    spare_bound = torch.where(idle.all(1), wanted[:, 0], b[each, proper]).detach()
    A = torch.where(idle[..., None], spare_row[:, None], A)
    b = torch.where(idle, spare_bound[:, None] + 1 + torch.arange(b.shape[1], dtype=b.dtype) / b.shape[1], b)
    solve = QPFunction(eps=1e-13, verbose=-1, notImprovedLim=8, maxIter=60, check_Q_spd=False)
    return solve(identity, -wanted, A, b, wanted.new_empty(0), wanted.new_empty(0))


class Cvxpy(Backend):
    """The reference: Clarabel through cvxpy. It alone takes barrier conditions as the cones they are."""

    def __init__(self) -> None:
        require("cvxpy", "cvxpy")

    def one(
        self, wanted: Array, rows: Array, bounds: Array, lower: Array, upper: Array, conditions: Array | None = None
    ) -> Array:
        import cvxpy as cp

        z = cp.Variable(len(wanted))
        below, above = np.isfinite(lower), np.isfinite(upper)
        box = np.eye(len(wanted))
        A, b = np.vstack([rows, box[above], -box[below]]), np.concatenate([bounds, upper[above], -lower[below]])
        constraints = [A @ z <= b] if len(b) else []
        try:
            for M, S in () if conditions is None else conditions:
                u = z[: len(M) - 1]
                values, vectors = np.linalg.eigh(S)
                root = (vectors * np.sqrt(np.maximum(values, 0))).T
                mean = M[0, 0] + 2 * M[0, 1:] @ u + np.diag(M)[1:] @ cp.square(u)
                constraints.append(mean + cp.norm(root[:, 0] + root[:, 1:] @ u) <= 0)
            problem = cp.Problem(cp.Minimize(cp.sum_squares(z - wanted)), constraints)
            with warnings.catch_warnings(action="ignore"):
                problem.solve(cp.CLARABEL, tol_gap_abs=1e-13, tol_gap_rel=1e-13, tol_feas=1e-11)
        except Exception:
            return _nothing(wanted)
        return _nothing(wanted) if z.value is None else np.array(z.value, dtype=float)


def _nothing(wanted: Array) -> Array:
    return np.full(wanted.shape, np.nan)


BACKENDS: dict[str, type[Backend]] = {"daqp": Daqp, "qpth": Qpth, "cvxpy": Cvxpy}
