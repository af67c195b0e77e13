"""An estimator's model under a constant outside force."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._filter.filter import Filter
from .._model import Local, Model
from .compiled import CompiledFrozen


class Pushed:
    """Answers as the estimator does, but `linearize` and `freeze` read a filter whose drift includes the force."""

    def __init__(self, estimator: Model, model: Filter) -> None:
        self._estimator, self._filter = estimator, model

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # As when a copy is made, which has no estimator yet.
            raise AttributeError(name)
        return getattr(self._estimator, name)

    def linearize(self, x: ArrayLike) -> Local:
        state = np.array(x, dtype=float)
        return self._filter.local(np.append(state, self._filter.planes(self._estimator.structure, state)))

    def freeze(self) -> CompiledFrozen:
        return CompiledFrozen(self._estimator.structure, self._filter)
