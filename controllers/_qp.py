"""The one description of a quadratic program, and what happens when a solver gives no good answer to it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from rtmsphs import _checks
from rtmsphs._types import Array, Indices

from ._backends import BACKENDS
from ._kernels.rows import violation

TOLERANCE = 1e-6
_PRICE = 1e4  # Breaking a row by 1 / _PRICE costs as much as moving by 1.


class QP(NamedTuple):
    """Minimise ½ |z - wanted|² subject to rows z ≤ bounds and lower ≤ z ≤ upper.

    The shapes are (k,), (r, k), (r,), (k,) and (k,). A leading axis on any of them makes a batch.
    """

    wanted: ArrayLike
    rows: ArrayLike
    bounds: ArrayLike
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf


class Solution(NamedTuple):
    """`z` is finite and within `lower` and `upper`. For a batch, `status` is a list.

    `status` is "ok", or "infeasible" with the z that breaks the rows least, or "failed" if the solver gave a bad
    answer to a feasible problem and z comes from the fallback.
    """

    z: Array
    status: str | list[str]


def solve_qp(qp: QP, solver: str = "daqp") -> Solution:
    """Solve one QP or a batch with "daqp", "qpth" or "cvxpy", and check each answer against the constraints."""
    backend = BACKENDS[_checks.choice("solver", solver, BACKENDS)]()
    parts, single = _batch(qp)
    answers = backend.many(*parts)
    points, statuses = np.empty_like(parts[0]), []
    for i, problem in enumerate(zip(*parts, strict=True)):
        point, status = checked(answers[i], problem, np.arange(len(problem[2])))
        points[i] = np.clip(point, *problem[3:])
        statuses.append(status)
    return Solution(points[0], statuses[0]) if single else Solution(points, statuses)


def checked(answer: Array, problem: tuple[Array, ...], groups: Indices) -> tuple[Array, str]:
    """A solver's answer if it meets the constraints, or else the best that the fallback finds, with the status."""
    _, rows, bounds, lower, upper = problem
    if violation(answer, rows, bounds, lower, upper) <= TOLERANCE:
        return answer, "ok"
    point = least_violation(problem, groups)
    return point, "failed" if violation(point, rows, bounds, lower, upper) <= 10 * TOLERANCE else "infeasible"


def least_violation(problem: tuple[Array, ...], groups: Indices) -> Array:
    """The point within the bounds that breaks the rows least, and among those the nearest to the one wanted.

    Rows of one group share a slack. This is a least-distance problem, whose dual is non-negative least squares
    (Lawson and Hanson), so it leans on none of the back ends.
    """
    wanted, rows, bounds, lower, upper = problem
    k, slacks = len(wanted), groups.max(initial=-1) + 1
    start = np.clip(wanted, lower - 1e3, upper + 1e3)
    box = np.eye(k, k + slacks)
    A = np.vstack([np.hstack([rows, -np.eye(slacks)[groups] / _PRICE]), box, -box])
    b = np.concatenate([bounds - rows @ start, upper - start, start - lower])
    A, b = A[np.isfinite(b)], b[np.isfinite(b)]
    step = np.zeros(k)
    if (b < 0).any():
        size = -b.min() * _PRICE**0.5
        try:
            active = nnls(-np.vstack([A.T, b / size]), np.eye(k + slacks + 1)[-1], maxiter=100 * len(b))[0] > 0
            step = np.linalg.lstsq(A[active], b[active], rcond=None)[0][:k]
        except (RuntimeError, ValueError, np.linalg.LinAlgError):
            step = -start
    return np.clip(np.nan_to_num(start + step), lower, upper)


def _batch(qp: QP) -> tuple[list[Array], bool]:
    """The five parts with a leading axis each, and whether none had one."""
    parts = [_checks.numbers(name, part) for name, part in zip(QP._fields, qp, strict=True)]
    try:
        r, k = parts[1].shape[-2:]
        tails = [(k,), (r, k), (r,), (k,), (k,)]
        (size,) = lead = np.broadcast_shapes((1,), *(p.shape[: -len(s)] for p, s in zip(parts, tails, strict=True)))
        single = all(p.ndim <= len(s) for p, s in zip(parts, tails, strict=True))
        parts = [np.broadcast_to(p, lead + s).copy() for p, s in zip(parts, tails, strict=True)]
    except ValueError as error:
        raise ValueError(
            f"The QP's shapes {[p.shape for p in parts]} do not fit. Give (k,), (r, k), (r,), (k,) and (k,), "
            "with one more leading axis for a batch."
        ) from error
    if not size or not k:
        raise ValueError("The QP is empty. Give at least one problem with at least one variable.")
    if not all(np.isfinite(p).all() for p in parts[:3]):
        raise ValueError("The QP holds a value that is not finite. Only lower and upper may be infinite.")
    if not np.all((parts[3] <= parts[4]) & (parts[3] < np.inf) & (parts[4] > -np.inf)):
        raise ValueError("lower and upper leave no room. Give lower ≤ upper.")
    return parts, single
