"""A model's mean at one moment, as an immutable model with fast rates and Jacobians."""

from ..model import Model
from ..system import System
from .base import Frozen
from .traced import frozen_system

__all__ = ["Frozen", "frozen_of"]


def frozen_of(model: Model) -> Frozen:
    """The model's `freeze()`. A model that has none is taken never to change."""
    if freeze := getattr(model, "freeze", None):
        return freeze()
    return frozen_system(model) if isinstance(model, System) else Frozen(model)
