"""What an arm's weights say of its torques, its energy and its motion, with error bars."""

from functools import cache

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dgesv

from rtmsphs._plants.frozen.kernels import read
from rtmsphs._plants.kinds.arm import OFFSET, OWN, Arm
from rtmsphs._plants.model import Gaussian, Local
from rtmsphs._types import Array, Indices

from .tapes import Tapes

_CHUNK = 256


class Weights:
    """The weights have the covariance rootᵀ root. H is `level` at the state where its regressor is `anchor`."""

    def __init__(self, kind: Arm, mean: Array, root: Array, anchor: Array, level: float) -> None:
        self.kind, self.mean, self.root, self.anchor, self.level = kind, mean, root, anchor, level

    @staticmethod
    def anchored(kind: Arm, mean: Array, root: Array, state: Array, energy: float) -> "Weights":
        """With this energy at that state."""
        return Weights(kind, mean, root, Tapes.of(kind).energies(state[None])[0, 0], energy)

    @property
    def tapes(self) -> Tapes:
        return Tapes.of(self.kind)

    def with_mean(self, mean: Array) -> "Weights":
        """The same belief about other weights."""
        return Weights(self.kind, mean, self.root, self.anchor, self.level)

    def pushed(self, force: Array) -> "Weights":
        """The arm under a constant outside force."""
        mean = self.mean.copy()
        mean[self.kind.each(OFFSET)] -= force
        return self.with_mean(mean)

    def weighed(self, q: Array) -> "Weights":
        """The bare arm, under the payload's weight as it acts at the pose q."""
        payload, mean = self.kind.payload, self.mean.copy()
        weight = self.tapes.torques(np.append(q, np.zeros(2 * len(q)))[None])[0, :, payload] @ mean[payload]
        mean[payload] = 0.0
        return self.with_mean(mean).pushed(-weight)

    @property
    def zero(self) -> float:
        """What is added to the energy as counted from the base."""
        return self.level - float(self.anchor @ self.mean)

    def linear(self, rows: Array) -> Gaussian:
        """Of the products (..., k) of these rows (..., k, size) with the weights."""
        roots = rows @ self.root.T
        return Gaussian(rows @ self.mean, roots @ roots.swapaxes(-1, -2))

    def torques(self, motions: Array) -> Gaussian:
        """The true ones at rows of [q, v, a]."""
        return _stacked([self.linear(self.tapes.torques(part)) for part in _parts(motions)])

    def energies(self, X: Array, outputs: slice) -> Gaussian:
        """Some of [H, ∇H, M's upper triangle] at the states X."""
        found = []
        for part in _parts(X):
            rows = self.tapes.energies(part)
            rows[:, 0] -= self.anchor
            found.append(self.linear(rows[:, outputs]))
        return _stacked(found)

    def inertia(self, Q: Array) -> Gaussian:
        """M at the poses Q, with the variance of each entry."""
        d = self.kind.dof
        upper = self.energies(np.hstack([Q, 0 * Q]), slice(1 + 2 * d, None))
        return Gaussian(upper.mean[:, _triangle(d)], (upper.std**2)[:, _triangle(d)])

    def friction(self, V: Array) -> Gaussian:
        """Each joint's at its own velocity while the others rest, with its variance."""
        d, own = self.kind.dof, np.arange(self.kind.dof)
        motions = np.zeros((len(V), d, 3, d))
        motions[:, own, 1, own] = V
        rows = self.tapes.torques(motions.reshape(-1, 3 * d)).reshape(len(V), d, d, -1)[:, own, own]
        rows[..., : self.kind.each(OFFSET).stop] = rows[..., self.kind.payload] = 0.0
        found = self.linear(rows)
        return Gaussian(found.mean, found.std**2)

    def certain(self, x: Array) -> Local:
        """The mean at one state, with no uncertainty. It takes a third of the time of `local`."""
        d, n = self.kind.dof, len(x)
        values, slopes = self.tapes.expand(x, self.mean)
        mean, losses = values[: -d * d], values[-d * d :].reshape(d, d)
        mean[0] += self.zero
        mobility, hessian, coupling = mean[-d * d :].reshape(d, d), slopes[1 : 1 + n], np.zeros((n, n))
        hessian[d:, d:] = dgesv(mobility, np.eye(d))[2]  # M as the dynamics use it, which is positive definite
        turning = hessian[d:, :d]  # The momentum's slopes to the pose
        coupling[:d, d:], coupling[d:, :d] = mobility, -mobility
        coupling[d:, d:] = mobility @ (turning.T - turning - losses) @ mobility
        return Local(mean, _nothing(len(mean)), (hessian + hessian.T) / 2, slopes[1 + n :].copy(), coupling)

    def local(self, x: Array, error: Array) -> Local:
        """The model at one state. `error` is the deviation of each joint's torque that no weights explain."""
        d, n, local = self.kind.dof, len(x), self.certain(x)
        mean, (rows, columns), places = local.mean, _upper(d), _places(d)
        mobility = mean[-d * d :].reshape(d, d)
        # With W = M⁻¹, the drift changes by -W times the torque's change, and G by -W dM W.
        table = np.zeros((2 + n + d + len(rows), len(self.mean)))
        table[1 : 2 + n + len(rows)] = self.tapes.energies(x[None])[0]
        table[1] -= self.anchor
        change = mobility[rows, :, None] * mobility[columns, None]
        change = (change + change.swapaxes(1, 2))[:, rows, columns] * np.where(rows == columns, -0.5, -1.0)
        table[2 + n + d :] = change @ table[2 + n : 2 + n + len(rows)]
        table[2 + n : 2 + n + d] = -mobility @ self.tapes.torques(np.append(x, mean[1 + n + d : 1 + 2 * n])[None])[0]
        roots = dtrmm(1.0, self.root.T, table.T, lower=1, trans_a=1, overwrite_b=1).T
        cov = roots @ roots.T
        cov[2 + n : 2 + n + d, 2 + n : 2 + n + d] += (mobility * error**2) @ mobility
        return local._replace(cov=cov.take(places, axis=0).take(places, axis=1))

    def drifts(self, X: Array, error: Array) -> Gaussian:
        """At the states X."""
        d, n = self.kind.dof, self.kind.states
        values, cov = np.empty((len(X), n + n * d)), np.zeros((len(X), n, n))
        read(self.tapes.query, self.mean, X, 1 + n, values)
        mean, mobility = values[:, :n].copy(), values[:, -d * d :].reshape(-1, d, d)
        cov[:, d:, d:] = mobility @ (self.torques(np.hstack([X, mean[:, d:]])).cov + np.diag(error**2)) @ mobility
        return Gaussian(mean, cov)

    def parameters(self) -> dict[str, Gaussian]:
        """Each joint's own terms, the payload's mass and its centre in the tool's frame, and a learned actuation."""
        kind = self.kind
        own = slice(kind.each(OWN[0]).start, kind.each(OWN[-1]).stop)
        means, variances = list(self.mean[own]), list(np.sum(self.root[:, own] ** 2, axis=0))
        moments = self.linear(kind.payload_moments)
        # A mass that cannot be told from 0 has its centre anywhere, and the tool's origin then stands for it.
        mass, spread = moments.mean[0], moments.cov[0, 0]
        per_mass = mass / (mass**2 + spread) if spread else 0.0
        centre = moments.mean[1:] * per_mass
        slopes = np.column_stack([-centre, np.eye(3)])
        of_centre = np.einsum("ij,jk,ik->i", slopes, moments.cov, slopes) / (mass**2 + spread or 1.0)
        means, variances = [*means, mass, *centre], [*variances, spread, *of_centre]
        last = slice(kind.payload.stop, None)
        means, variances = [*means, *self.mean[last].clip(0.0)], [*variances, *np.sum(self.root[:, last] ** 2, axis=0)]
        return dict(zip([*kind.parameters, *kind.actuation], map(Gaussian, means, variances), strict=True))


def _parts(points: Array) -> list[Array]:
    return [points[k : k + _CHUNK] for k in range(0, max(len(points), 1), _CHUNK)]


def _stacked(parts: list[Gaussian]) -> Gaussian:
    return Gaussian(np.concatenate([part.mean for part in parts]), np.concatenate([part.cov for part in parts]))


_upper = cache(np.triu_indices)


@cache
def _nothing(size: int) -> Array:
    """A covariance that all callers share, and none writes to."""
    return np.zeros((size, size))


@cache
def _triangle(d: int) -> Indices:
    """Where each entry of a symmetric matrix is in its upper triangle."""
    places, (rows, columns) = np.zeros((d, d), dtype=np.int64), _upper(d)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return places


@cache
def _places(d: int) -> Indices:
    """Where each entry of a `Local` is among [0, H, ∇H, the accelerations, W's upper triangle]."""
    none = np.zeros(d * d, dtype=np.int64)
    leading = np.arange(1, 2 + 3 * d)
    return np.concatenate([leading[:-d], none[:d], leading[-d:], none, 2 + 3 * d + _triangle(d).ravel()])
