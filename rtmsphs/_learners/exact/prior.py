"""The prior on the unknown part of H: k(x, x') = signal² exp(-Σ ρ(x - x') / ℓ²).

ρ(Δ) is Δ²/2, the paper's squared exponential, or 1 - cos Δ along an angle. With d = ρ'/ℓ² and s = ρ''/ℓ²,

    Cov(H(x), ∂ⱼH(x')) = k dⱼ        Cov(∂ᵢH(x), ∂ⱼH(x')) = k (δᵢⱼ sᵢ - dᵢ dⱼ).

The coordinate is the first axis of every array of pairs, which keeps numpy's inner loops long.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy

from rtmsphs._types import Array

from ._kernels.row_covariance import FAR

Tensor: TypeAlias = Any  # A numpy array or a torch tensor, whichever `xp` makes.

_WAVES = 1024


class Prior(NamedTuple):
    """The kernel over the L leading states that H is unknown in."""

    lengthscales: Array
    signal: float
    angles: tuple[int, ...]

    def pairs(self, xp: Any, X: Tensor, Z: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """k as (Q, P), and ρ/ℓ², d and s as (L, Q, P), between the Q states X and the P states Z."""
        rho, d, s = [], [], []
        for i, length in enumerate(self.lengthscales):
            delta, weight = X[:, i, None] - Z[:, i], float(length) ** -2
            periodic = i in self.angles
            d.append(weight * (xp.sin(delta) if periodic else delta))
            s.append(weight * xp.cos(delta) if periodic else xp.full_like(delta, weight))
            rho.append(2 * weight * xp.sin(delta / 2) ** 2 if periodic else 0.5 * d[-1] * delta)
        exponent = sum(rho[1:], rho[0])
        k = self.signal**2 * xp.exp(-exponent.clip(max=FAR)) * (exponent < FAR)
        return k, xp.stack(rho), xp.stack(d), xp.stack(s)

    def with_drift(self, xp: Any, X: Tensor, Z: Tensor, coupling: Tensor) -> Tensor:
        """The covariance of [H, ∇H] at each X with coupling · ∇H at each Z, as (P, n, 1 + L, Q)."""
        k, _, d, s = self.pairs(xp, Z, X)
        along = coupling @ xp.moveaxis(k * d, 0, 1)  # (P, n, Q)
        slopes = [coupling[:, :, i, None] * (k * s[i])[:, None] - d[i][:, None] * along for i in range(len(d))]
        return xp.stack([-along, *slopes], 2)

    def with_energy(self, X: Array, Z: Array) -> Array:
        """The covariance of [H, ∇H] at each X with H at each Z, as (Q, 1 + L, P)."""
        k, _, d, _ = self.pairs(np, X, Z)
        return np.stack([k, *(-k * d)], axis=1)

    def at_one_state(self) -> Array:
        """The covariance of [H, ∇H] with itself."""
        return self.signal**2 * np.diag(np.append(1.0, self.lengthscales**-2.0))

    def expansion(self, x: Array, Z: Array, weights: Array, hessian: bool = False) -> tuple[Array, ...]:
        """Σ Cov(H(x), ∇H(Z)) · weights and its gradient at one state, and its Hessian if asked. `weights` is (L, P)."""
        k, _, d, s = (term[..., 0, :] for term in self.pairs(np, x[None], Z))
        along = k * (d * weights).sum(axis=0)
        bent = k * s * weights
        gradient = bent.sum(axis=1) - d @ along
        if not hessian:
            return along.sum(), gradient
        diagonal, angles = -s @ along, list(self.angles)
        diagonal[angles] -= (d * weights)[angles] @ k
        mixed = bent @ d.T
        return along.sum(), gradient, (d * along) @ d.T - mixed - mixed.T + np.diag(diagonal)

    def waves(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Frequencies ω, phases φ and amplitudes c such that Σ c cos(ω · x + φ) is a draw from the prior.

        What the data leave unknown is mostly in the spectrum's tail, so frequencies come from a wider law and the
        amplitudes make up for it.
        """
        widen = 1 + 1.5 / np.sqrt(len(self.lengthscales))
        frequencies, share = np.empty((_WAVES, len(self.lengthscales))), np.full(_WAVES, 2 / _WAVES)
        for i, length in enumerate(self.lengthscales):
            if i in self.angles:
                # The periodic kernel's spectrum is the law of a difference of two Poisson counts.
                variance = (widen / length) ** 2 + 1
                frequencies[:, i] = order = np.subtract(*rng.poisson(variance / 2, (2, _WAVES)))
                share *= scipy.special.ive(order, length**-2) / scipy.special.ive(order, variance)
            else:
                z = rng.standard_normal(_WAVES)
                frequencies[:, i] = widen * z / length
                share *= widen * np.exp(-0.5 * (widen**2 - 1) * z**2)
        amplitudes = self.signal * np.sqrt(share) * rng.standard_normal(_WAVES)
        return frequencies, rng.uniform(0, 2 * np.pi, _WAVES), amplitudes
