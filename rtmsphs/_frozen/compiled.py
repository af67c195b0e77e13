"""The frozen form of `Estimator`: a private copy of its filter, read by kernels."""

import numpy as np

from .._filter.filter import Filter
from .._kernels.jit import direct
from .._kernels.layout import MEAN
from .._model import Local
from .._structure import Structure
from .._types import Array
from .base import Frozen
from .kernels import expand


class CompiledFrozen(Frozen):
    """The model at the mean of a filter that nobody else holds."""

    def __init__(self, structure: Structure, model: Filter) -> None:
        self.structure, self._filter = structure, model

    @property
    def input_delay(self) -> float:
        return self._filter.delay

    @property
    def input_lag(self) -> float:
        return self._filter.lag

    @property
    def region(self) -> tuple[Array, Array] | None:
        seen = self._filter.design.scales.survey
        return (seen.centre - seen.spread, seen.centre + seen.spread) if self._filter.count else None

    @property
    def _values(self) -> dict[str, float]:  # type: ignore[override]
        return {
            name: float(mean)
            for name, (mean, _) in self._filter.parameters().items()
            if name in self.structure._guesses
        }

    def _local(self, x: Array) -> Local:
        return self._filter.local(np.append(x, self._filter.planes(self.structure, x)))

    def _expand(self, x: Array, u: Array, exact: bool) -> tuple[Array, Array, Array]:
        n, arrays, planes = len(x), self._filter.arrays, self._filter.planes(self.structure, x)
        rate, A, B = np.empty(n), np.empty((n, n)), np.empty((n, len(u)))
        direct(expand)(arrays.field, arrays.vectors[MEAN], x, u, planes, rate, A, B, np.empty((n, 0)))
        return rate, A, B
