"""What a learner knows of the plant at one moment."""

from abc import ABC, abstractmethod

import numpy as np

from rtmsphs._plants.frozen import Frozen
from rtmsphs._plants.model import Gaussian, Local
from rtmsphs._types import Array

from .history import Past


class Posterior(ABC):
    """Answers the `Estimator`'s queries of the same names. Arguments are checked, with one row for each point."""

    @abstractmethod
    def hamiltonian(self, X: Array) -> Gaussian: ...

    @abstractmethod
    def gradient(self, X: Array) -> Gaussian: ...

    @abstractmethod
    def drift(self, X: Array) -> Gaussian: ...

    @abstractmethod
    def inertia(self, Q: Array) -> Gaussian: ...

    @abstractmethod
    def friction(self, V: Array) -> Gaussian: ...

    @abstractmethod
    def torque(self, motions: Array) -> Gaussian:
        """At rows of [q, v, a]."""

    @abstractmethod
    def linearize(self, x: Array) -> Local:
        """At one state."""

    @abstractmethod
    def predict(self, start: Gaussian, times: Array, inputs: Array, past: Past | None) -> Gaussian:
        """Without a `past`, the input before the first time is the first input."""

    @abstractmethod
    def sample(self, rng: np.random.Generator) -> Frozen: ...

    @abstractmethod
    def freeze(self) -> Frozen: ...
