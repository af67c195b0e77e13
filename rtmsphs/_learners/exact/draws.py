"""Whole functions drawn from the posterior, by Matheron's rule: a prior draw plus the mean given what it misses."""

import numpy as np

from rtmsphs._types import Array

from .posterior import Posterior


class Draw:
    """One draw of H = the unknown part + ½ Σ inertia · x², defined and smooth at every state."""

    def __init__(self, posterior: Posterior, inertia: Array, rng: np.random.Generator) -> None:
        nodes, blocks = posterior.nodes, posterior.blocks
        self._prior, self._inertia = posterior.prior, inertia
        self._nodes, self._anchors = nodes.x, posterior.anchors
        self._frequencies, self._phases, self._amplitudes = self._prior.waves(rng)
        self._learned = self._frequencies.shape[1]

        drift = np.einsum("pil,pl->pi", nodes.coupling, self._wave_gradient(nodes.x))
        errors = posterior.noise * rng.standard_normal(nodes.x.shape)
        rows = np.einsum("bj,bji->bi", blocks.b, drift[blocks.node])
        rows += np.einsum("bj,bji->bi", blocks.a, errors[blocks.node])
        self._weights, self._anchor_weights = posterior.interpolant(
            posterior.targets - (rows * blocks.measured).ravel(), posterior.energies - self._wave(self._anchors)
        )

    def hamiltonian(self, x: Array) -> float:
        """H at one state."""
        return float(self._wave(x) + self._correction(x)[0] + 0.5 * self._inertia @ x[self._learned :] ** 2)

    def gradient(self, x: Array) -> Array:
        """∇H at one state."""
        return np.append(self._wave_gradient(x) + self._correction(x)[1:], self._inertia * x[self._learned :])

    def readings(self, x: np.ndarray) -> np.ndarray:
        """One row of H's unknown part and its slopes at x, which may hold symbols."""
        from_prior = np.append(self._wave(x), self._wave_gradient(x))
        return (from_prior + self._correction(x))[None]

    def _correction(self, x: Array) -> Array:
        value, gradient = self._prior.expansion(x, self._nodes, self._weights)
        return np.append(value, gradient) + self._prior.with_energy(x[None], self._anchors)[0] @ self._anchor_weights

    def _wave(self, X: Array) -> Array:
        return np.cos(X[..., : self._learned] @ self._frequencies.T + self._phases) @ self._amplitudes

    def _wave_gradient(self, X: Array) -> Array:
        sines = np.sin(X[..., : self._learned] @ self._frequencies.T + self._phases)
        return -(sines * self._amplitudes) @ self._frequencies
