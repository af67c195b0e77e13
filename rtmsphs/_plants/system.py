"""A plant whose energy is known: the truth in a simulation, or one draw from a posterior."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs._types import Array

from . import checks
from .definition import Learned, Stated
from .model import Gaussian, Local
from .structure import Structure, kind_of, terms_of


class System:
    """A `Model` without uncertainty.

    `hamiltonian` and `gradient` are functions of one state; without `gradient`, H is differentiated numerically.
    `params` replaces the structure's first guesses by the true values. With a learned inertia, M(q) is read from H.
    """

    def __init__(
        self,
        structure: Structure,
        hamiltonian: Callable[[Array], float],
        gradient: Callable[[Array], ArrayLike] | None = None,
        params: Mapping[str, float] | None = None,
    ) -> None:
        if unknown := set(params or {}) - set(kind_of(structure).guesses):
            raise ValueError(f"The structure has no parameter {sorted(unknown)}. It has {list(structure.params)}.")
        self.structure = structure
        self._energy = hamiltonian
        self._energy_gradient = gradient
        self._values = {**kind_of(structure).guesses, **(params or {})}

    @property
    def params(self) -> dict[str, Gaussian]:
        """The parameters' values."""
        return {name: Gaussian(np.array(self._values[name])[()], np.zeros(())[()]) for name in self.structure.params}

    def hamiltonian(self, X: ArrayLike) -> Gaussian:
        """H at one state or many."""
        return self._certain(self._energy, X, ())

    def gradient(self, X: ArrayLike) -> Gaussian:
        """∇H at one state or many."""
        return self._certain(self._gradient, X, (self.structure.states,))

    def drift(self, X: ArrayLike) -> Gaussian:
        """(J - R) ∇H at one state or many."""
        return self._certain(self._drift, X, (self.structure.states,))

    def linearize(self, x: ArrayLike) -> Local:
        """The model and its slopes at one state."""
        state = checks.point(self.structure, x)
        J, R, G = self._matrices(state)
        gradient = self._gradient(state)
        mean = np.concatenate([[self._energy(state)], gradient, (J - R) @ gradient, G.ravel()])
        hessian = slopes(self._gradient, state)
        return Local(
            mean, np.zeros((len(mean), len(mean))), (hessian + hessian.T) / 2, slopes(self._drift, state), J - R
        )

    def _equation_parts(self) -> Stated | Learned:
        """What this model adds to its structure."""
        return stated(self)

    def _gradient(self, x: Array) -> Array:
        if self._energy_gradient is None:
            return slopes(self._energy, x)
        return np.asarray(self._energy_gradient(x), dtype=float)

    def _drift(self, x: Array) -> Array:
        J, R, _ = self._matrices(x, checked=False)
        return (J - R) @ self._gradient(x)

    def _matrices(self, x: Array, checked: bool = True) -> tuple[Array, ...]:
        """J, R and G at x."""
        structure, values = self.structure, self._values
        if own := kind_of(structure).matrices_under(x, values, self._gradient):
            return own
        if checked:
            return structure.matrices(x, values)
        J, R, G = (terms_of(structure).evaluate(name, x, values) for name in "JRG")
        return J, R, G.reshape(len(x), structure.inputs)

    def _certain(self, function: Callable[[Array], ArrayLike], X: ArrayLike, shape: tuple[int, ...]) -> Gaussian:
        states, single = checks.points(self.structure, X)
        mean = np.array([function(x) for x in states], dtype=float).reshape(len(states), *shape)
        cov = np.zeros(mean.shape + shape)
        return Gaussian(mean[0], cov[0]) if single else Gaussian(mean, cov)

    def __repr__(self) -> str:
        return f"System({self.structure!r})"


def stated(system: System) -> Stated:
    """The functions and all the parameters that a system was made from."""
    return Stated(system._energy, system._energy_gradient, system._values)


def slopes(function: Callable[[Array], ArrayLike], x: Array) -> Array:
    """Central differences of `function` at x, along a new last axis."""
    steps = 1e-5 * np.maximum(1.0, np.abs(x))
    return np.stack([np.subtract(function(x + e), function(x - e)) for e in np.diag(steps)], axis=-1) / (2 * steps)
