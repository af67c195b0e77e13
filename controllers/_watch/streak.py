"""The test for a trend over the unsettled blocks in a row."""

from typing import Generic, TypeVar

import numpy as np

from rtmsphs._types import Array

BLOCKS = 4  # A kick takes one block to peak and the next to fall, so it takes two more to tell a trend.
SHARE = 0.05  # of the way, or of a barrier's widest margin: the usual band of a settling time.


Left = TypeVar("Left")


class Streak(Generic[Left]):
    """The unsettled blocks in a row, each with its length and what was left to do."""

    def __init__(self) -> None:
        self._blocks: list[tuple[float, Left]] = []
        self.lost = False

    def settle(self) -> None:
        """Take a settled block."""
        self._blocks, self.lost = [], False

    def add(self, length: float, left: Left) -> list[Left]:
        """Take an unsettled block, and return what was left in each of the last few."""
        # An early model may have the time scale far too short. What it expected then does not count.
        self._blocks = [*(old for old in self._blocks[1 - BLOCKS :] if old[0] > length / 2), (length, left)]
        return [block[1] for block in self._blocks]

    def judge(self, *measures: Array) -> None:
        """The loop is lost if none of these shrinks, each with one size a block."""
        self.lost = self.lost or (len(self._blocks) == BLOCKS and not any(map(_shrinks, measures)))


def _shrinks(sizes: Array) -> bool:
    """Whether sizes, one a block, fall clearly, or else steadily and fast enough to end within a thousand blocks.

    A fall that dies away is not steady: it ends on a limit cycle or an offset.
    """
    half, drops = len(sizes) // 2, -np.diff(sizes)
    clearly = sizes[half:].mean() < (1 - SHARE) ** half * sizes[:half].mean() and sizes[-1] < sizes[:half].min()
    return bool(clearly or (drops.min() > 0 and drops[-1] > max(drops[0] / 2, sizes[-1] / 1000)))
