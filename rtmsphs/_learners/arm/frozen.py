"""The frozen form of an arm's estimator."""

from numpy.typing import ArrayLike

from rtmsphs._plants.frozen.taped import TapedFrozen
from rtmsphs._plants.model import Gaussian, Local
from rtmsphs._plants.structure import Structure
from rtmsphs._types import Array

from .posterior import Posterior


class FrozenArm(TapedFrozen):
    """The arm at the mean of a posterior whose mean nobody else holds."""

    def __init__(self, structure: Structure, posterior: Posterior, region: tuple[Array, Array] | None) -> None:
        self.structure, self.posterior, self._region = structure, posterior, region
        self._flow, self._query, self._mean = posterior.tapes.flow, posterior.tapes.query, posterior.mean

    def hamiltonian(self, X: ArrayLike) -> Gaussian:
        from_base = super().hamiltonian(X)
        return Gaussian(from_base.mean + self.posterior.zero, from_base.cov)

    @property
    def region(self) -> tuple[Array, Array] | None:
        return self._region

    @property
    def _values(self) -> dict[str, float]:  # type: ignore[override]
        return {name: float(value.mean) for name, value in self.posterior.parameters().items()}

    def _local(self, x: Array) -> Local:
        return self.posterior.certain(x)
