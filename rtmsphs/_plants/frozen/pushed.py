"""An estimator's model under a constant outside force."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs._types import Array

from ..model import Local, Model
from .base import Frozen


class Pushed:
    """Answers as the estimator does, but `linearize` and `freeze` read a model whose drift includes the force."""

    def __init__(self, estimator: Model, frozen: Frozen, local: Callable[[Array], Local]) -> None:
        self._estimator, self._frozen, self._local = estimator, frozen, local

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # As when a copy is made, which has no estimator yet.
            raise AttributeError(name)
        return getattr(self._estimator, name)

    def linearize(self, x: ArrayLike) -> Local:
        return self._local(np.array(x, dtype=float))

    def freeze(self) -> Frozen:
        return self._frozen
