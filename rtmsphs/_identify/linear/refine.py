"""The prediction-error method for a linear model, on its errors one step ahead and up to a horizon.

The dynamics are second-order sections in continuous time, with the step for its unit. So every model has a
differential equation, whose poles stay slow enough to integrate.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm, solve_discrete_are
from scipy.optimize import least_squares
from scipy.signal import fftconvolve, lfilter

from rtmsphs._types import Array

from ..score import LEAD_IN
from .grid import Run
from .subspace import Discrete

_FASTEST, _GROWTH = 3.0, 1.0  # The largest size of a pole, and of its real part if it is unstable.
_ITERATIONS = 30
# The size of the predictor's poles from which it forgets its start too slowly, and is charged for that.
_SLOWEST = 1 - 1 / LEAD_IN


class Linear(NamedTuple):
    """dx/dt = A x + B (u, 1) and y = C x, with the `discrete` predictor of that."""

    A: Array
    discrete: Discrete

    @property
    def B(self) -> Array:
        n = len(self.A)
        integral = expm(np.block([[self.A, np.eye(n)], [np.zeros((n, 2 * n))]]))[:n, n:]
        return np.linalg.solve(integral, self.discrete.G)


def refine(start: Discrete, runs: list[Run], horizon: int) -> Linear:
    """The nearby model with the least errors, each of the horizons counting alike."""
    first, (n, p) = _sections(start), start.K.shape
    poles = -np.concatenate([first.A[k + 1, k : k + 2] if k + 1 < n else first.A[k, k:] for k in range(0, n, 2)])
    _, G, K, C = first.discrete
    # With one output, the states can always be chosen to keep C as it is.
    guess = np.concatenate([poles, G.ravel(), K.ravel(), C.ravel()[: n * p * (p > 1)]])

    def model(values: Array) -> Linear:
        poles, gains, observer, outputs = np.split(values, np.cumsum([n, G.size, K.size]))
        A = _matrix(poles)
        seen = outputs.reshape(p, n) if p > 1 else C
        return Linear(A, Discrete(expm(A), gains.reshape(n, -1), observer.reshape(n, p), seen))

    horizons = horizons_up_to(horizon)
    count = sum(part.size for part in errors(first.discrete, runs, horizons))

    def residuals(values: Array, sizes: Array) -> Array:
        found = model(values).discrete
        slowness = max(_radius(found) - _SLOWEST, 0.0) * LEAD_IN
        if slowness > 1.1:  # It is unstable.
            return np.full(count + 1, 1e3)
        parts = [(part / size).ravel() for part, size in zip(errors(found, runs, horizons), sizes, strict=True)]
        return np.concatenate([*parts, [slowness * np.sqrt(count)]]).clip(-1e3, 1e3)

    lower, upper = np.full(len(guess), -np.inf), np.full(len(guess), np.inf)
    lower[:n], upper[:n] = np.resize([-(_GROWTH**2), -_GROWTH], n), np.resize([_FASTEST**2, 2 * _FASTEST], n)
    if n % 2:
        upper[n - 1] = _FASTEST
    options = {"bounds": (lower, upper), "x_scale": "jac", "max_nfev": _ITERATIONS // 2, "ftol": 1e-3}
    for _ in range(2):
        # With each error over its present size, least squares descends the sum of their logarithms.
        sizes = _sizes(model(guess).discrete, runs, horizons)
        guess = least_squares(residuals, guess.clip(lower, upper), args=(sizes,), **options).x
    return model(guess)


def cost(model: Discrete, runs: list[Run], horizon: int) -> float:
    """What `refine` makes small."""
    return float(np.log(_sizes(model, runs, horizons_up_to(horizon))).sum())


def errors(model: Discrete, runs: list[Run], horizons: list[int]) -> list[Array]:
    """The errors (N, p) of predictions so many steps ahead. Each is a moving sum of the innovations since its start."""
    F, _, K, C = model
    responses, carried = [np.eye(len(C))], K
    for _ in range(max(horizons) - 1):
        responses.append(C @ carried)
        carried = F @ carried
    weights, found = np.array(responses), [run.Y - states(model, run) @ C.T for run in runs]
    return [
        np.vstack([fftconvolve(e[:, None], weights[:h], "valid", axes=0).sum(axis=2) for e in found if len(e) >= h])
        if h > 1
        else np.vstack(found)
        for h in horizons
    ]


def states(model: Discrete, run: Run) -> Array:
    """The predictor's states (N, n), from the start that suits the run's first readings best."""
    F, G, K, C = model
    poles, modes = np.linalg.eig(F - K @ C)
    signals = np.hstack([run.U[1:], np.ones((len(run.t) - 1, 1)), run.Y[:-1]])
    drive = signals @ np.linalg.solve(modes, np.hstack([G, K])).T
    Z = np.zeros((len(run.t), len(F)), dtype=poles.dtype)
    for i, pole in enumerate(poles):
        Z[1:, i] = lfilter([1.0], [1.0, -pole], drive[:, i])
    length = int(min(len(Z), LEAD_IN + 20 / max(1 - np.abs(poles).max(), 1e-9)))  # In which the start fades.
    # A start that was fitted to more than a lead-in would let a slow predictor see the future.
    free, seen, lead = np.vander(poles, length, increasing=True).T, C @ modes, min(LEAD_IN, len(Z) // 2 + 1)
    table = (free[:lead, None] * seen).reshape(-1, len(F))
    Z[:length] += free * np.linalg.lstsq(table, (run.Y[:lead] - Z[:lead] @ seen.T).ravel(), rcond=1e-10)[0]
    return (Z @ modes.T).real


def horizons_up_to(horizon: int) -> list[int]:
    """The steps ahead at which a fit is judged."""
    return sorted({1, max(horizon // 4, 1), horizon})


def _sizes(model: Discrete, runs: list[Run], horizons: list[int]) -> Array:
    return np.array([np.sqrt(np.mean(part**2, axis=0)) + 1e-9 for part in errors(model, runs, horizons)])


def _radius(model: Discrete) -> float:
    return float(np.abs(np.linalg.eigvals(model.F - model.K @ model.C)).max())


def _matrix(poles: Array) -> Array:
    """A for the sections s² + b s + a, given as a, b, and for a last s + a if their number is odd."""
    parts = (poles[k : k + 2] for k in range(0, len(poles), 2))
    return block_diag(*([[0.0, 1.0], -part] if len(part) == 2 else -part for part in parts))


def _sections(model: Discrete) -> Linear:
    """The model in sections, with any pole that has no slow enough logarithm moved to one that has."""
    values, modes = np.linalg.eig(model.F)
    values, modes = values.astype(complex), modes.astype(complex)
    real, upper = np.flatnonzero(values.imag == 0), np.flatnonzero(values.imag > 0)
    order = np.append(np.column_stack([upper, upper + 1]), real[np.argsort(-values.real[real])])
    values, modes, n = values[order], modes[:, order], len(order)
    poles = np.log(np.where(values.imag == 0, np.maximum(values.real, 1e-9), values))
    # Poles that were moved must stay apart, or their section would have one mode for two.
    poles /= np.maximum(np.abs(poles) / (_FASTEST * (0.99 - 0.05 * (np.arange(n) % 2) * (poles.imag == 0))), 1.0)
    pairs = [poles[k : k + 2] for k in range(0, n, 2)]
    A = _matrix(np.concatenate([np.poly(pair).real[:0:-1] for pair in pairs]))
    seen = model.C @ modes
    leading = np.abs(seen).argmax(axis=0)[np.arange(n) // 2 * 2]
    T = block_diag(*(np.vander(pair, increasing=True).T for pair in pairs)) * seen[leading, np.arange(n)]
    T = (T @ np.linalg.inv(modes)).real
    moved = Discrete(expm(A), T @ model.G, T @ model.K, model.C @ np.linalg.inv(T))
    if _radius(moved) >= 1.0:
        # The Kalman filter for such noise is stable.
        F, _, K, C = moved
        P = solve_discrete_are(F.T, C.T, K @ K.T + 1e-6 * np.eye(n), np.eye(len(C)))
        moved = moved._replace(K=F @ P @ C.T @ np.linalg.inv(C @ P @ C.T + np.eye(len(C))))
    return Linear(A, moved)
