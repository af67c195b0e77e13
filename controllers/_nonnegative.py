"""Non-negative least squares, by two methods, since scipy's quick one gives up on some problems in some versions."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.optimize import lsq_linear, nnls

from rtmsphs._types import Array


def attempts(A: Array, b: Array) -> Iterator[Array]:
    """Candidates for the y ≥ 0 that minimises |A y - b|, quickest first. The caller checks each."""
    failures = RuntimeError, ValueError, np.linalg.LinAlgError
    with suppress(*failures):
        yield nnls(A, b, maxiter=100 * A.shape[1])[0]
    with suppress(*failures), np.errstate(all="ignore"):
        result = lsq_linear(A, b, (0.0, np.inf), "bvls", tol=1e-15, max_iter=100 * A.shape[1])
        yield np.where(result.active_mask == 0, result.x, 0.0)
