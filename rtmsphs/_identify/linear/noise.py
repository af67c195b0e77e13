"""The noise under which a linear model's Kalman filter predicts best, with true error bars, up to a horizon.

Noise that is chosen for one step alone can make an observer too slow to find a hidden state that drifts.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, solve_discrete_are
from scipy.optimize import minimize

from rtmsphs._types import Array

from .grid import Run
from .refine import Linear, errors, horizons_up_to

_RANGE = -9.0, 3.0  # Of a deviation's logarithm, over that of the model's own innovations.
_ITERATIONS = 25


class Noise(NamedTuple):
    """The deviations of each state's process noise over a step, and the filter's gain."""

    process: Array
    gain: Array


def noise_of(model: Linear, runs: list[Run], horizon: int) -> Noise:
    """The maximum of the likelihoods of the errors at the fit's horizons. The readings must be the first states."""
    (F, _, K, C), horizons = model.discrete, horizons_up_to(horizon)
    n, p = K.shape
    sizes = np.sqrt(np.mean(errors(model.discrete, runs, [1])[0] ** 2, axis=0)) + 1e-9
    # What white noise of unit density in each state adds to the covariance over a step, by Van Loan's exponential.
    flows = [expm(np.block([[-model.A, np.diag(unit)], [0 * F, model.A.T]])) for unit in np.eye(n)]
    scatters = np.array([flow[n:, n:].T @ flow[:n, n:] for flow in flows])
    scales = np.append(np.linalg.norm(np.linalg.solve(F, K) * sizes, axis=1).clip(sizes.min(), 1.0), sizes)

    def steady(logarithms: Array) -> tuple[Array, Array]:
        """The innovations' covariance, and the gain."""
        variances = (scales * np.exp(logarithms)) ** 2
        Q, R = np.tensordot(variances[:n], scatters, 1), np.diag(variances[n:])
        P = solve_discrete_are(F.T, C.T, (Q + Q.T) / 2, R)
        return P[:p, :p] + R, np.linalg.solve(P[:p, :p] + R, P[:p]).T

    def fit(logarithms: Array) -> tuple[float, float]:
        """The cost under the best common factor of the variances, and that factor."""
        spread, gain = steady(logarithms)
        growth, carried = [spread.diagonal()], gain
        for _ in range(horizon - 1):
            carried = F @ carried
            growth.append(np.sum(carried[:p] @ spread * carried[:p], axis=1))
        variances = np.cumsum(growth, axis=0)[np.subtract(horizons, 1)]
        found = errors(model.discrete._replace(K=F @ gain), runs, horizons)
        squares = np.array([np.mean(part**2, axis=0) for part in found]) + 1e-18
        factor = float(np.mean(squares / variances))
        return float(np.log(variances * factor).mean()), factor

    def cost(logarithms: Array) -> float:
        try:
            return fit(logarithms)[0]
        except (np.linalg.LinAlgError, ValueError):
            return 1e3

    options = {"maxiter": _ITERATIONS, "ftol": 1e-4, "eps": 1e-4}
    best = minimize(cost, np.full(n + p, -0.7), method="L-BFGS-B", bounds=[_RANGE] * (n + p), options=options).x
    deviations = scales * np.exp(best) * np.sqrt(fit(best)[1])
    return Noise(deviations[:n], steady(best)[1])
