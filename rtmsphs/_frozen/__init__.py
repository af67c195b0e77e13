"""A model's mean at one moment, as an immutable model with fast rates and Jacobians."""

from .base import Frozen, frozen_of
from .compiled import CompiledFrozen

__all__ = ["CompiledFrozen", "Frozen", "frozen_of"]
