"""The one description of a quadratic program, and what happens when a solver gives no good answer to it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs._plants import checks
from rtmsphs._types import Array, Indices

from ._backends import BACKENDS
from ._kernels.program import violation
from ._nonnegative import attempts

TOLERANCE = 1e-6
_PRICE = 1e4  # Breaking a row by 1 / _PRICE costs as much as moving by 1.
_PROJECTIONS = 50  # A fraction of a millisecond, so that the input is still in time.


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

    `status` is "ok", or "infeasible" with the z whose distances to the rows are least, or "failed" if the solver gave
    no valid answer and the problem was not shown to be infeasible. z then comes from the fallback; check it before use.
    """

    z: Array
    status: str | list[str]


def solve_qp(qp: QP, solver: str = "daqp") -> Solution:
    """Solve one QP or a batch with "daqp", "qpth" or "cvxpy", and check each answer against the constraints."""
    backend = BACKENDS[checks.choice("solver", solver, BACKENDS)]()
    given, single = _batch(qp)
    parts, unit = _scaled(*given)
    answers = backend.many(*parts)
    points, statuses = np.empty_like(parts[0]), []
    for i, problem in enumerate(zip(*parts, strict=True)):
        points[i], outcome = checked(answers[i], problem, np.arange(len(problem[2])))
        statuses.append(outcome.status)
    points = np.clip(points * unit, *given[3:])
    return Solution(points[0], statuses[0]) if single else Solution(points, statuses)


class Outcome(NamedTuple):
    """How a solve went, and what that means for a controller's input."""

    status: str
    message: str


SOLVED = Outcome("ok", "")
INFEASIBLE = Outcome("infeasible", "No input within the limits meets every barrier. This one breaks them least.")
RESCUED = Outcome(
    "failed", "The solver gave no valid answer. This input comes from the fallback and meets the constraints."
)
UNSOLVED = Outcome(
    "failed",
    "Neither the solver nor the fallback gave a valid answer. This input leans towards the barriers' safe side, "
    "but may break them more than it has to.",
)


def checked(answer: Array, problem: tuple[Array, ...], groups: Indices) -> tuple[Array, Outcome]:
    """A solver's answer if it meets the constraints, or else the best that the fallback finds, and which it is."""
    constraints = problem[1:]
    if violation(answer, *constraints) <= TOLERANCE:
        return answer, SOLVED
    point = least_violation(problem, groups)
    if point is not None and TOLERANCE < violation(point, *constraints) < 100 / _PRICE:
        # A far-off wish can pull the point slightly through rows that could be met. From there nothing pulls.
        point = least_violation((point, *constraints), groups)
    if point is None:
        return _projected(*problem), UNSOLVED
    return point, RESCUED if violation(point, *constraints) <= 10 * TOLERANCE else INFEASIBLE


def least_violation(problem: tuple[Array, ...], groups: Indices) -> Array | None:
    """The point within the bounds that breaks the rows least, and among those the nearest to the one wanted.

    Rows of one group share a slack. This is a least-distance problem, whose dual is non-negative least squares
    (Lawson and Hanson), so it leans on none of the back ends. The answer is None unless it is shown to be optimal.
    """
    wanted, rows, bounds, lower, upper = problem
    k, slacks = len(wanted), groups.max(initial=-1) + 1
    start = np.clip(wanted, lower - 1e3, upper + 1e3)
    box = np.eye(k, k + slacks)
    A = np.vstack([np.hstack([rows, -np.eye(slacks)[groups] / _PRICE]), box, -box])
    b = np.concatenate([bounds - rows @ start, upper - start, start - lower])
    A, b = A[np.isfinite(b)], b[np.isfinite(b)]
    if not (b < 0).any():
        return start
    worst = -b.min()
    for dual in attempts(-np.vstack([A.T, b / (worst * _PRICE**0.5)]), np.eye(k + slacks + 1)[-1]):
        # The dual only names the active rows: the point is far more accurate when it is solved from those.
        active = dual > 0
        step = np.linalg.lstsq(A[active], b[active], rcond=None)[0]
        forces = np.linalg.lstsq(A[active].T, -step, rcond=None)[0]
        gaps = A @ step - b
        tight = max(gaps.max(), -gaps[active].min(initial=0.0)) <= TOLERANCE * max(worst, 1.0)
        if tight and forces.min(initial=0.0) >= -TOLERANCE * forces.max(initial=0.0):
            return np.clip(start + step[:k], lower, upper)
    return None


def _projected(wanted: Array, rows: Array, bounds: Array, lower: Array, upper: Array) -> Array:
    """The last resort, which cannot raise: step onto the row that is broken most, and back into the box, in turn."""
    point, norms = np.clip(wanted, lower, upper), np.sum(rows * rows, axis=1)
    for _ in range(_PROJECTIONS if norms.any() else 0):
        excess = np.where(norms > 0, rows @ point - bounds, 0.0)
        if excess[i := excess.argmax()] <= 0:
            break
        point = np.clip(np.nan_to_num(point - rows[i] * (excess[i] / norms[i])), lower, upper)
    return point


def _scaled(wanted: Array, rows: Array, bounds: Array, lower: Array, upper: Array) -> tuple[list[Array], Array]:
    """A batch with rows of length 1 and a solution that is not tiny, since solvers' tolerances are absolute.

    The second result is the unit of each problem's z.
    """
    lengths = np.hypot.reduce(rows, axis=2, initial=0.0)
    with np.errstate(all="ignore"):
        rows = rows / np.where(lengths > 0, lengths, 1.0)[..., None]
        bounds = np.where(lengths > 0, bounds / lengths, np.sign(bounds))
        size = np.hstack([np.abs(wanted), -bounds, lower, -upper]).max(axis=1, keepdims=True)
        unit = np.where(size > 0, np.minimum(size, 1.0), 1.0)
        return [
            wanted / unit,
            rows,
            np.clip(bounds / unit, -checks.HUGE, checks.HUGE),
            lower / unit,
            upper / unit,
        ], unit


def _batch(qp: QP) -> tuple[list[Array], bool]:
    """The five parts with a leading axis each, and whether none had one."""
    parts = [checks.numbers(name, part) for name, part in zip(QP._fields, qp, strict=True)]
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
