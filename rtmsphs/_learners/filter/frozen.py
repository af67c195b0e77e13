"""The frozen form of `Estimator`: a private copy of its filter, read by kernels."""

import numpy as np

from rtmsphs._kernels.layout import MEAN
from rtmsphs._plants.actuation import finest_timing
from rtmsphs._plants.definition import Learned
from rtmsphs._plants.frozen.taped import TapedFrozen
from rtmsphs._plants.model import Local
from rtmsphs._plants.structure import Structure, kind_of
from rtmsphs._types import Array

from .filter import Filter


class CompiledFrozen(TapedFrozen):
    """The model at the mean of a filter that nobody else holds."""

    def __init__(self, structure: Structure, model: Filter) -> None:
        self.structure, self._filter = structure, model
        self._flow, self._query, self._mean = model.arrays.field, model.query_field, model.arrays.vectors[MEAN]
        self._opaque = bool(model.setup.program.opaque)

    @property
    def input_delay(self) -> float:
        return self._filter.delay

    @property
    def input_lag(self) -> float:
        return self._filter.lag

    @property
    def input_dead_band(self) -> float:
        return self._filter.dead_band

    @property
    def region(self) -> tuple[Array, Array] | None:
        seen = self._filter.design.scales.survey
        return (seen.centre - seen.spread, seen.centre + seen.spread) if self._filter.count else None

    @property
    def _values(self) -> dict[str, float]:  # type: ignore[override]
        return {
            name: float(mean)
            for name, (mean, _) in self._filter.parameters().items()
            if name in kind_of(self.structure).guesses
        }

    @property
    def _finest_timing(self) -> Array:
        return finest_timing(self._filter.setup.learns, self._filter.design.scales.survey.step)

    def _equation_parts(self) -> Learned:
        return self._filter.at_mean()

    def _local(self, x: Array) -> Local:
        return self._filter.local(np.append(x, self._planes(x)))

    def _planes(self, x: Array) -> Array:
        return self._filter.planes(self.structure, x)
