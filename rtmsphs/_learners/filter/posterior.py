"""The queries of a filter."""

import numpy as np

from rtmsphs._kernels.bounds import keep_in_bounds
from rtmsphs._kernels.layout import MEAN
from rtmsphs._plants.frozen import Frozen
from rtmsphs._plants.model import Gaussian, Local
from rtmsphs._plants.structure import Structure
from rtmsphs._types import Array

from ..history import Past
from ..posterior import Posterior
from .filter import Filter
from .forecast import predict
from .frozen import CompiledFrozen

_CHUNK = 1024  # States in one call of the kernel, which Ctrl-C and other threads wait for.


class FilterPosterior(Posterior):
    """No query changes the `filter`."""

    def __init__(self, structure: Structure, model: Filter) -> None:
        self.structure, self.filter = structure, model

    def hamiltonian(self, X: Array) -> Gaussian:
        out = self._outputs(X, 0, 1)
        return Gaussian(out[:, 0, 0].copy(), out[:, 0, -1].copy())

    def gradient(self, X: Array) -> Gaussian:
        return self._vector(X, 1)

    def drift(self, X: Array) -> Gaussian:
        return self._vector(X, 1 + X.shape[1])

    def inertia(self, Q: Array) -> Gaussian:
        d = Q.shape[1]
        entries = self._curves(Q, 0, d * d)
        return Gaussian(entries.mean.reshape(-1, d, d), entries.cov.reshape(-1, d, d))

    def friction(self, V: Array) -> Gaussian:
        return self._curves(V, V.shape[1] ** 2, V.shape[1])

    def linearize(self, x: Array) -> Local:
        model = self.filter
        return model.local(np.append(x, model.planes(self.structure, x.copy())) if model.setup.program.opaque else x)

    def predict(self, start: Gaussian, times: Array, inputs: Array, past: Past | None) -> Gaussian:
        return predict(self.structure, self.filter.unforced(), start, times, inputs, past)

    def sample(self, rng: np.random.Generator) -> Frozen:
        """It lies in the basis, so it has no missed part."""
        model, head = self.filter.copy(), self.filter.head
        model.arrays.vectors[MEAN, :head] += rng.standard_normal(head) @ model.arrays.factor[:head, :head]
        keep_in_bounds(model.arrays)
        return CompiledFrozen(self.structure, model)

    def freeze(self) -> Frozen:
        return CompiledFrozen(self.structure, self.filter)

    def _outputs(self, X: Array, first: int, count: int) -> Array:
        model = self.filter
        if model.setup.program.opaque and len(X):
            X = np.column_stack([X, [model.planes(self.structure, x) for x in X]])
        parts = [model.outputs(X[k : k + _CHUNK], first, count) for k in range(0, max(len(X), 1), _CHUNK)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _vector(self, X: Array, first: int) -> Gaussian:
        n = X.shape[1]
        out = self._outputs(X, first, n)
        return Gaussian(out[..., 0].copy(), out[..., 1 + n :].copy())

    def _curves(self, values: Array, first: int, count: int) -> Gaussian:
        """With the variance of each entry. M does not read the velocities, nor the friction the positions."""
        out = self.filter.curves(np.tile(values, 2), first, count)
        return Gaussian(out[..., 0].copy(), np.diagonal(out[..., 1 + 2 * values.shape[1] :], axis1=1, axis2=2).copy())
