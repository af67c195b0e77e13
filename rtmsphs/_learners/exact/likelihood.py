"""The negative log marginal likelihood of the rows, with its gradient in closed form.

The rows are y = T g + A ε, where g is a Gaussian vector with covariance Ω at the nodes and T = B · coupling. With
K = T Ω Tᵀ + σ² A Aᵀ and α = K⁻¹y, the loss is ½ yᵀα + ½ log det K, and its differential is ⟨W, dK⟩ + αᵀdy with
W = ½ (K⁻¹ - ααᵀ).
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
import scipy

from rtmsphs._plants.structure import kind_of
from rtmsphs._types import Array

from .devices import Device
from .prior import Prior, Tensor
from .terms import Terms, size

# Length-scales as multiples of the data's spread. The top is close to a quadratic H, and still well conditioned.
LENGTH_RANGE = (math.log(0.05), math.log(50.0))
# Each start's length-scales over the data's spread, and its noise over the size of the rows.
_STARTS = ((2.0, 0.2), (0.7, 0.05), (6.0, 0.05))
_GAIN = 1e-4  # A step that lowers the loss by less than this is the last.
_SAME = 0.25  # Points this close in every coordinate of θ lie in one basin.


class Minimum(NamedTuple):
    """A loss and where it was met."""

    loss: float
    theta: Array


class Kernel(Protocol):
    """A family of priors on g, in coordinates θ in which 0 suits the data."""

    bounds: list[tuple[float, float]]

    def start(self, length: float) -> Array:
        """θ for length-scales of this many spreads."""

    def __call__(self, xp: Any, x: Tensor, theta: Array) -> tuple[Tensor, Callable[[Tensor], list[Any]]]:
        """Ω as (L, L, P, P), and the map from the loss's gradient in Ω to that in θ."""


class EnergyKernel:
    """g = ∇H. θ is the log of the length-scales and of signal / ℓ², which stays put as H nears a quadratic."""

    def __init__(self, terms: Terms) -> None:
        self._energy, self._angles = terms.energy, terms.structure.angles
        self._spread = terms.spread[: kind_of(terms.structure).learned].copy()
        self._spread[list(self._angles)] = np.minimum(self._spread[list(self._angles)], 1.0)
        self.bounds = [LENGTH_RANGE] * len(self._spread) + [(-12.0, 12.0)]

    def start(self, length: float) -> Array:
        return np.append(np.full(len(self._spread), math.log(length)), 0.0)

    def prior(self, theta: Array) -> Prior:
        """The prior at θ."""
        signal = self._energy * math.exp(theta[-1] + 2 * theta[:-1].mean())
        return Prior(self._spread * np.exp(theta[:-1]), signal, self._angles)

    def __call__(self, xp: Any, x: Tensor, theta: Array) -> tuple[Tensor, Callable[[Tensor], list[Any]]]:
        k, rho, d, s = self.prior(theta).pairs(xp, x, x)
        outer, bent = (k * d)[:, None] * d, k * s
        covariance = -outer
        for i in range(len(d)):
            covariance[i, i] += bent[i]

        def pull_back(slope: Tensor) -> list[Any]:
            across = (slope * outer).sum(1)
            along = xp.stack([slope[i, i] * bent[i] for i in range(len(d))])
            total = (along - across).sum(0)
            signal = 2 * total.sum()
            lengths = (2 * rho * total - 2 * along + 4 * across).reshape(len(d), -1).sum(1)
            return [*(lengths + 2 * signal / len(d)), signal]

        return covariance, pull_back


Family = TypeVar("Family", bound=Kernel)


class Likelihood(Generic[Family]):
    """The loss as a function of θ = [the kernel's θ, log noise, the free parameters], scaled to move by about 1."""

    def __init__(self, kernel: Family, terms: Terms, device: Device, shared_noise: bool = True) -> None:
        self.kernel, self._terms, self._device = kernel, terms, device
        blocks = terms.blocks
        A, B = blocks.matrices(len(terms.nodes.x))
        self._x, self._B, self._overlap = device.put(terms.nodes.x), device.put(B), device.put(A @ A.T)
        self._measured = None if blocks.measured.all() else device.put(blocks.measured.ravel().astype(float))
        self._noise = np.full_like(terms.row, size(terms.row)) if shared_noise else terms.row
        self._sensors = 1 if shared_noise else len(terms.row)
        self._cuts = [len(kernel.bounds), len(kernel.bounds) + self._sensors]
        self.bounds = np.array(kernel.bounds + [(-14.0, 3.0)] * self._sensors + terms.bounds)
        # Once glibc has freed a block this large, it keeps smaller ones for reuse. Otherwise every matrix of a step is
        # mapped afresh, and page faults take over half the time.
        np.empty(3_000_000)

    def starts(self) -> list[Array]:
        """First guesses of θ, for a smooth, a rough and a nearly linear plant."""
        free = [0.0] * len(self._terms.bounds)
        return [np.r_[self.kernel.start(length), [math.log(noise)] * self._sensors, free] for length, noise in _STARTS]

    def unpack(self, theta: Array) -> tuple[Array, Array, dict[str, float]]:
        """The kernel's θ, each sensor's noise and every parameter's value."""
        shape, noise, free = np.split(theta, self._cuts)
        return shape, self._noise * np.exp(noise), self._terms.values(free)

    def relinearize(self, theta: Array) -> bool:
        """Make the loss exact at θ. Returns whether it was not already."""
        return self._terms.relinearize(theta[self._cuts[1] :])

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """The loss and its gradient. The loss is infinite where K is singular in floating point."""
        device, xp, terms = self._device, self._device.xp, self._terms
        shape, logs, free = np.split(theta, self._cuts)
        variances = (self._noise * np.exp(logs)) ** 2
        count, n, learned = terms.nodes.coupling.shape
        coupling, y = (device.put(term) for term in terms(free))
        coupling = coupling.reshape(count, n, learned)

        def project(matrix: Tensor) -> Tensor:  # T matrix
            return (self._B @ (coupling @ matrix.reshape(count, learned, -1)).reshape(count, -1)).reshape(len(y), -1)

        def spread(matrix: Tensor) -> Tensor:  # Bᵀ matrix, node by node
            return (self._B.T @ matrix.reshape(len(self._B), -1)).reshape(count, n, -1)

        covariance, pull_back = self.kernel(xp, self._x, shape)
        side = project(xp.einsum("ijab->aibj", covariance)).T.reshape(count, learned, -1)  # Ω Tᵀ
        K = project(side)
        for i in range(n):
            K[i::n, i::n] += variances[i] * self._overlap
        if self._measured is not None:
            K = K * self._measured * self._measured[:, None] + xp.diag(1 - self._measured)
        if (inverted := device.invert(K)) is None:
            return math.inf, np.zeros_like(theta)
        inverse, log_determinant = inverted
        alpha = inverse @ y
        W = 0.5 * (inverse - alpha[:, None] * alpha)
        if self._measured is not None:
            W = W * self._measured * self._measured[:, None]

        half, transposed = spread(W), coupling.swapaxes(1, 2)
        whole = transposed @ spread((transposed @ half).reshape(count * learned, -1).T)  # Tᵀ W T
        in_kernel = pull_back(xp.einsum("aibj->ijab", whole.reshape(count, learned, count, learned)))
        in_noise = 2 * variances * [float((W[i::n, i::n] * self._overlap).sum()) for i in range(n)]
        in_coupling = 2 * device.get(half @ side.swapaxes(1, 2)).ravel()
        in_free = terms.slopes[0] @ in_coupling + terms.slopes[1] @ device.get(alpha) + terms.precision * free
        loss = 0.5 * (float(y @ alpha) + log_determinant + terms.precision @ free**2)
        return loss, np.array([*map(float, in_kernel), *in_noise.reshape(self._sensors, -1).sum(axis=1), *in_free])

    def minimize(self, theta: Array, known: Sequence[Minimum] = ()) -> Minimum:
        """The minimum that L-BFGS finds from θ. It gives up where it is about to find a `known` one again."""
        self.relinearize(theta)
        best, reach = Minimum(self(theta)[0], theta), math.inf
        while math.isfinite(best.loss) and reach > 1e-6:
            loss, theta = self._descend(best, reach, known)
            if not self.relinearize(theta):
                return Minimum(loss, theta)
            # The parameters enter nonlinearly. Keep the step only if it really helped, else trust the slopes less far.
            loss = self(theta)[0]
            if loss > best.loss:
                reach = np.abs(theta - best.theta)[self._cuts[1] :].max() / 4
                self.relinearize(best.theta)
            elif loss > best.loss - _GAIN:
                return Minimum(loss, theta)
            else:
                best = Minimum(loss, theta)
        return best

    def optimum(self) -> Array:
        """The best θ that L-BFGS finds from all the starts."""
        found: list[Minimum] = []
        for start in self.starts():
            found.append(self.minimize(start, found))
        return min(found, key=lambda minimum: minimum.loss).theta

    def _descend(self, start: Minimum, reach: float, known: Sequence[Minimum]) -> Minimum:
        rows, level = self._terms.blocks.measured.size, 1000.0

        def per_row(theta: Array) -> tuple[float, Array]:
            # Scaled so that the first step has a sensible length, and raised so that scipy's relative test is absolute.
            loss, gradient = self(theta)
            return level + min((loss - start.loss) / rows, 100.0), gradient / rows

        def reached(result: Any) -> Minimum:
            return Minimum(start.loss + (result.fun - level) * rows, result.x)

        def stop_near_known(intermediate_result: Any) -> None:
            loss, theta = reached(intermediate_result)
            if any(loss > other.loss and np.abs(theta - other.theta).max() < _SAME for other in known):
                raise StopIteration

        bounds, free = self.bounds.copy(), slice(self._cuts[1], None)
        bounds[free] = bounds[free].clip(start.theta[free, None] - reach, start.theta[free, None] + reach)
        options = {"ftol": _GAIN / rows / level, "gtol": _GAIN / rows, "maxfun": 300, "maxcor": 20}
        return reached(
            scipy.optimize.minimize(
                per_row, start.theta, jac=True, bounds=bounds, callback=stop_near_known, options=options
            )
        )
