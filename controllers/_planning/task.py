"""What the user asked for."""

from collections.abc import Sequence
from typing import NamedTuple

from rtmsphs._types import Array

from .._barriers import Barrier
from .function import Function


class Task(NamedTuple):
    """`horizon` and `weights` are None for their defaults, and `cost` if the user has none."""

    limits: Array  # (2, m), which follow a dead band in place
    max_rate: Array
    periodic: Array  # 1 for an angle that turns freely
    barriers: Sequence[Barrier]
    horizon: float | None
    weights: Array | None
    terms: Function
    cost: Function | None

    @property
    def authority(self) -> Array:
        """Half of each input's range."""
        return (self.limits[1] - self.limits[0]) / 2
