"""The test for a trend over the unsettled blocks in a row."""

from typing import Generic, TypeVar

import numpy as np

from rtmsphs._types import Array

from .thresholds import TREND

Error = TypeVar("Error")


class Trend(Generic[Error]):
    """The unsettled blocks in a row, each with its length and its error."""

    def __init__(self) -> None:
        self._blocks: list[tuple[float, Error]] = []
        self.lost = False

    def settle(self) -> None:
        """Take a settled block."""
        self._blocks, self.lost = [], False

    def add(self, length: float, error: Error) -> list[Error]:
        """Take an unsettled block, and return the errors of the last few."""
        # An early model may have the time scale far too short. What it expected then does not count.
        earlier = [block for block in self._blocks[1 - TREND.blocks :] if block[0] > length / 2]
        self._blocks = [*earlier, (length, error)]
        return [block[1] for block in self._blocks]

    def judge(self, *measures: Array) -> None:
        """The loop is lost if none of these shrinks, each with one size a block."""
        self.lost = self.lost or (len(self._blocks) == TREND.blocks and not any(map(_shrinks, measures)))


def _shrinks(sizes: Array) -> bool:
    half, falls = len(sizes) // 2, -np.diff(sizes)
    on_average = sizes[half:].mean() < (1 - TREND.mean_fall) ** half * sizes[:half].mean()
    steadily = falls.min() > 0 and falls[-1] > TREND.steady_fall * sizes[-1]
    return bool(on_average or steadily)
