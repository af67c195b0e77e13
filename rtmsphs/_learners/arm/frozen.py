"""The frozen form of an arm's estimator."""

from numpy.typing import ArrayLike

from rtmsphs._plants.actuation import Actuation
from rtmsphs._plants.frozen.taped import TapedFrozen
from rtmsphs._plants.model import Gaussian, Local
from rtmsphs._plants.structure import Structure
from rtmsphs._types import Array

from .weights import Weights


class FrozenArm(TapedFrozen):
    """The arm at the mean of weights that nobody else holds."""

    def __init__(
        self, structure: Structure, weights: Weights, region: tuple[Array, Array] | None, actuation: Actuation
    ) -> None:
        self.structure, self.weights, self._region, self._actuation = structure, weights, region, actuation
        self._flow, self._query, self._mean = weights.tapes.flow, weights.tapes.query, weights.mean

    def hamiltonian(self, X: ArrayLike) -> Gaussian:
        from_base = super().hamiltonian(X)
        return Gaussian(from_base.mean + self.weights.zero, from_base.cov)

    @property
    def region(self) -> tuple[Array, Array] | None:
        return self._region

    @property
    def _values(self) -> dict[str, float]:  # type: ignore[override]
        found = self.weights.parameters()
        return {name: float(found[name].mean) for name in self.weights.kind.parameters}

    def _local(self, x: Array) -> Local:
        return self.weights.certain(x)
