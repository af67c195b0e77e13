"""What a learner knows of the plant at one moment."""

from abc import ABC, abstractmethod
from typing import cast

import numpy as np

from rtmsphs._plants.frozen import Frozen
from rtmsphs._plants.model import Gaussian, Local, Model
from rtmsphs._plants.ports import inverse_dynamics
from rtmsphs._plants.structure import Structure
from rtmsphs._types import Array

from .history import Past


class Posterior(ABC):
    """Answers the `Estimator`'s queries of the same names. Arguments are checked, with one row for each point.

    Only `linearize` must be written. Most others follow from it, if slowly.
    """

    structure: Structure

    @abstractmethod
    def linearize(self, x: Array) -> Local:
        """At one state."""

    def hamiltonian(self, X: Array) -> Gaussian:
        found = self._entries(X, slice(1))
        return Gaussian(found.mean[:, 0], found.cov[:, 0, 0])

    def gradient(self, X: Array) -> Gaussian:
        return self._entries(X, slice(1, 1 + X.shape[1]))

    def drift(self, X: Array) -> Gaussian:
        return self._entries(X, slice(1 + X.shape[1], 1 + 2 * X.shape[1]))

    def torque(self, motions: Array) -> Gaussian:
        """At rows of [q, v, a]."""
        return inverse_dynamics(self.structure, self.linearize, motions)

    def freeze(self) -> Frozen:
        return Frozen(cast(Model, self))

    def inertia(self, Q: Array) -> Gaussian:
        raise self._lacks("inertia")

    def friction(self, V: Array) -> Gaussian:
        raise self._lacks("friction")

    def predict(self, start: Gaussian, times: Array, inputs: Array, past: Past | None) -> Gaussian:
        """Without a `past`, the input before the first time is the first input."""
        raise self._lacks("predict")

    def sample(self, rng: np.random.Generator) -> Frozen:
        raise self._lacks("sample")

    def _entries(self, X: Array, part: slice) -> Gaussian:
        found = [self.linearize(x) for x in X]
        return Gaussian(
            np.array([local.mean[part] for local in found]), np.array([local.cov[part, part] for local in found])
        )

    def _lacks(self, query: str) -> ValueError:
        return ValueError(f"The learner of {self.structure!r} has no {query}().")
