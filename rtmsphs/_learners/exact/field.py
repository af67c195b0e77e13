"""The posterior as a plant: its answers at states, and its trajectories."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy  # Its subpackages load on first use, which keeps `import rtmsphs` quick.
from numpy.typing import ArrayLike

from rtmsphs._plants import checks
from rtmsphs._plants.model import Gaussian, Local
from rtmsphs._plants.structure import Structure, kind_of, terms_of
from rtmsphs._plants.system import slopes
from rtmsphs._types import Array

from .posterior import Posterior


@dataclass(frozen=True)
class Field:
    """Joins the posterior over the unknown part of H with J, R, G and the known kinetic energy."""

    structure: Structure
    values: Mapping[str, float]
    posterior: Posterior

    @property
    def learned(self) -> int:
        """The unknown part of H depends on this many leading states."""
        return kind_of(self.structure).learned

    @property
    def inertia(self) -> Array:
        """The known part of H is ½ Σ inertia · x² over the trailing states."""
        return np.array(kind_of(self.structure).masses(self.values), dtype=float)

    def readings(self, x: np.ndarray) -> np.ndarray:
        """One row of the mean of H's unknown part and its slopes at x, which may hold symbols."""
        posterior = self.posterior
        prior, nodes = posterior.prior, posterior.nodes.x
        # The anchors inform H and not its gradient, so the two have different weights.
        weights, anchor_weights = posterior.interpolant(posterior.targets, posterior.energies)
        from_anchors = prior.with_energy(x[None], posterior.anchors)[0, 0] @ anchor_weights
        value = prior.expansion(x, nodes, weights)[0] + from_anchors
        gradient = prior.expansion(x, nodes, posterior.weights)[1]
        return np.array([[value, *gradient]], dtype=object)

    def hamiltonian(self, X: ArrayLike) -> Gaussian:
        """H at one state or many."""
        states, single = checks.points(self.structure, X)
        energy = self._energy(states)
        return one_or_many(energy.mean[:, 0], energy.cov[:, 0, 0], single)

    def gradient(self, X: ArrayLike) -> Gaussian:
        """∇H at one state or many."""
        states, single = checks.points(self.structure, X)
        energy = self._energy(states)
        return one_or_many(energy.mean[:, 1:], energy.cov[:, 1:, 1:], single)

    def drift(self, X: ArrayLike) -> Gaussian:
        """(J - R) ∇H at one state or many."""
        states, single = checks.points(self.structure, X)
        n, energy = self.structure.states, self._energy(states)
        coupling = np.array([self._coupling(x) for x in states]).reshape(-1, n, n)
        mean = np.einsum("qij,qj->qi", coupling, energy.mean[:, 1:])
        return one_or_many(mean, coupling @ energy.cov[:, 1:, 1:] @ coupling.swapaxes(1, 2), single)

    def local(self, x: Array) -> Local:
        """The model and its slopes at one state."""
        n, energy = len(x), self._energy(x[None])
        coupling, ports = self._coupling(x), self._ports(x)
        lift = np.zeros((1 + 2 * n + ports.size, 1 + n))
        lift[: 1 + n], lift[1 + n : 1 + 2 * n, 1:] = np.eye(1 + n), coupling
        mean = lift @ energy.mean[0]
        mean[1 + 2 * n :] = ports.ravel()
        return Local(mean, lift @ energy.cov[0] @ lift.T, *self._slopes(x), coupling)

    def forecast(self, x0: Array, times: Array, inputs: Array, held: bool) -> Gaussian:
        """The path of the mean field, and to first order the spread that the uncertain field gives it."""
        times = times - times[0]
        distinct, first = np.unique(times, return_index=True)
        steady = held or len(distinct) < 2 or not inputs.size
        smooth = None if steady else scipy.interpolate.CubicSpline(distinct, inputs[first])
        path, steps, reached = [x0], [], [0]
        for start, end, u in zip(times[:-1], times[1:], inputs[1:], strict=True):
            x = path[-1]
            if end > start:
                x, taken = self._integrate(x, start, end, smooth or _constant(u))
                steps += taken
            path.append(x)
            reached.append(len(steps))
        return Gaussian(np.array(path), self._spread(steps)[reached])

    def _energy(self, X: Array) -> Gaussian:
        """The joint Gaussian of [H, ∇H] at each state."""
        n, learned = self.structure.states, self.learned
        mean, cov = np.zeros((len(X), 1 + n)), np.zeros((len(X), 1 + n, 1 + n))
        mean[:, : 1 + learned], cov[:, : 1 + learned, : 1 + learned] = self.posterior.moments(X)
        mean[:, 1 + learned :] = momenta = self.inertia * X[:, learned:]
        mean[:, 0] += 0.5 * (momenta * X[:, learned:]).sum(axis=1)
        return Gaussian(mean, cov)

    def _integrate(
        self, x: Array, start: float, end: float, signal: Callable[[float], Array]
    ) -> tuple[Array, list[tuple[Array, Array, float]]]:
        """The state at `end`, and the middle state, input and length of each piece of the way."""

        def rate(t: float, x: Array) -> Array:
            return self._coupling(x) @ self._gradient(x)[0] + self._ports(x) @ signal(t)

        tolerance = 1e-4 * self.posterior.noise
        solution = scipy.integrate.solve_ivp(
            rate, (start, end), x, rtol=1e-6, atol=tolerance, first_step=end - start, dense_output=True
        )
        if not solution.success:
            raise ValueError(f"The model's path diverges {solution.t[-1]:g} after t[0]. Predict less far ahead.")
        middles = (solution.t[1:] + solution.t[:-1]) / 2
        pieces = [(solution.sol(t), signal(t), h) for t, h in zip(middles, np.diff(solution.t), strict=True)]
        return solution.y[:, -1], pieces

    def _spread(self, steps: list[tuple[Array, Array, float]]) -> Array:
        """The covariance of e after 0, 1, ... steps of e ← Φ e + D δ, where δ is the error of ∇H at the step's middle.

        The errors δ are one function at several states, not white noise. The covariance is that under the prior, less
        the part that the rows explain.
        """
        posterior, n, learned = self.posterior, self.structure.states, self.learned
        X = np.array([x for x, _, _ in steps]).reshape(-1, n)
        cov, prior = np.zeros((len(X) + 1, n, n)), np.zeros((n, n))
        ahead, explained = np.zeros((len(X), n, learned)), np.zeros((n, posterior.size))  # Cov(e, δ) for later δ.
        alone = posterior.prior.at_one_state()[1:, 1:]
        for part in posterior.pieces(len(X)):
            for k, known in enumerate(posterior.device.get(posterior.explained(X[part]))[:, 1:], part.start):
                flow, drive = self._transition(*steps[k])
                mixed = flow @ ahead[k] @ drive.T
                prior = flow @ prior @ flow.T + mixed + mixed.T + drive @ alone @ drive.T
                later = posterior.prior.with_drift(np, X[k:], X[k : k + 1], drive[None])[0, :, 1:]
                ahead[k:] = flow @ ahead[k:] + np.moveaxis(later, 2, 0)
                explained = flow @ explained + drive @ known
                cov[k + 1] = prior - explained @ explained.T
        return cov

    def _transition(self, x: Array, u: Array, step: float) -> tuple[Array, Array]:
        n, learned = len(x), self.learned
        generator = np.zeros((n + learned, n + learned))
        generator[:n, :n] = self._slopes(x)[1] + slopes(lambda z: self._ports(z) @ u, x)
        generator[:n, n:] = self._coupling(x)[:, :learned]
        transition = scipy.linalg.expm(step * generator)
        return transition[:n, :n], transition[:n, n:]

    def _slopes(self, x: Array) -> tuple[Array, Array]:
        """∇²H and the drift's Jacobian."""
        learned = self.learned
        gradient, curvature = self._gradient(x, hessian=True)
        hessian = np.diag(np.append(np.zeros(learned), self.inertia))
        hessian[:learned, :learned] = curvature
        return hessian, self._coupling(x) @ hessian + slopes(lambda z: self._coupling(z) @ gradient, x)

    def _gradient(self, x: Array, hessian: bool = False) -> tuple[Array, ...]:
        posterior = self.posterior
        _, gradient, *curvature = posterior.prior.expansion(x, posterior.nodes.x, posterior.weights, hessian)
        return np.append(gradient, self.inertia * x[len(gradient) :]), *curvature

    def _coupling(self, x: Array) -> Array:
        terms = terms_of(self.structure)
        return terms.evaluate("J", x, self.values) - terms.evaluate("R", x, self.values)

    def _ports(self, x: Array) -> Array:
        return terms_of(self.structure).evaluate("G", x, self.values).reshape(len(x), self.structure.inputs)


def one_or_many(mean: Array, cov: Array, single: bool) -> Gaussian:
    """The answer for a batch of states, or for its only state."""
    return Gaussian(mean[0], cov[0]) if single else Gaussian(mean, cov)


def _constant(u: Array) -> Callable[[float], Array]:
    return lambda _: u
