"""A frozen model whose equations are on tapes, so that kernels can run it."""

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs._kernels.basis import Basis
from rtmsphs._kernels.jit import direct
from rtmsphs._kernels.layout import Field
from rtmsphs._kernels.tape import Tape
from rtmsphs._types import Array

from .. import checks
from ..model import Gaussian
from .base import Feedback, Frozen
from .kernels import expand, read, roll


class TapedFrozen(Frozen):
    """`_flow` gives dx/dt and `_query` gives [H, ∇H, drift, G], both with the weights and parameters `_mean`.

    If the tapes are `_opaque` they need tangent planes at each state, and so cannot go from one to the next alone.
    """

    _flow: Field
    _query: Field
    _mean: Array
    _opaque = False

    def hamiltonian(self, X: ArrayLike) -> Gaussian:
        return super().hamiltonian(X) if self._opaque else self._read_certain(X, 0, ())

    def gradient(self, X: ArrayLike) -> Gaussian:
        return super().gradient(X) if self._opaque else self._read_certain(X, 1, (self.structure.states,))

    def drift(self, X: ArrayLike) -> Gaussian:
        n = self.structure.states
        return super().drift(X) if self._opaque else self._read_certain(X, 1 + n, (n,))

    def _planes(self, x: Array) -> Array:
        return np.zeros(0)

    def _expand(self, x: Array, u: Array, exact: bool) -> tuple[Array, Array, Array]:
        n = len(x)
        rate, A, B = np.empty(n), np.empty((n, n)), np.empty((n, len(u)))
        direct(expand)(self._flow, self._mean, x, u, self._planes(x), rate, A, B, np.empty((n, 0)))
        return rate, A, B

    def _terms(self, X: Array) -> tuple[Array, Array]:
        if self._opaque:
            return super()._terms(X)
        n, m = self.structure.states, self.structure.inputs
        out = self._read(X, 1 + n, n + n * m)
        return out[:, :n].copy(), out[:, n:].reshape(len(X), n, m).copy()

    def _roll(
        self, x0: Array, steps: Array, U: Array, feedback: Feedback, box: Array, slopes: bool
    ) -> tuple[Array, Array, Array]:
        if self._opaque:
            return super()._roll(x0, steps, U, feedback, box, slopes)
        return direct(roll)(self._flow, self._mean, x0, steps, U, *feedback, box, slopes)

    def _read(self, X: Array, first: int, count: int) -> Array:
        out = np.empty((len(X), count))
        direct(read)(self._query, self._mean, X, first, out)
        return out

    def _read_certain(self, X: ArrayLike, first: int, shape: tuple[int, ...]) -> Gaussian:
        states, single = checks.points(self.structure, X)
        mean = self._read(np.array(states, order="C"), first, shape[0] if shape else 1).reshape(len(states), *shape)
        cov = np.zeros(mean.shape + shape)
        return Gaussian(mean[0], cov[0]) if single else Gaussian(mean, cov)


def plain_field(tape: Tape, weights: int, inputs: int) -> Field:
    """That of a tape which reads [x, weights, u], and no learned functions."""
    spans, none, table = np.zeros(1, dtype=np.int64), np.zeros((0, 0)), np.zeros((0, 0), dtype=np.int64)
    basis = Basis(table, none, table, spans, none, none, 0, 0.0, np.zeros((0, 0, 0)), none, np.zeros((0, 0, 0)))
    return Field(basis, tape, np.zeros((1, weights)), np.arange(weights, dtype=np.int64), inputs)
