"""The samples that a retune can replay."""

import numpy as np

from rtmsphs._kernels.inputs import LOOKBACK
from rtmsphs._kernels.layout import FORCED, FRESH, MARK, MEASURED, TIME, UNKNOWN
from rtmsphs._learners.filter.setup import Setup
from rtmsphs._types import Array


class Span:
    """Samples `start` to `stop` of a ring of rows, in which sample k is row k % len(rows)."""

    def __init__(self, setup: Setup, rows: Array, start: int, stop: int, first: int) -> None:
        """`first` is the sample that began the episode of `start`."""
        self.rows, self.start, self.stop, self._setup = rows, start, stop, setup
        self.ordered = rows.take(np.arange(start, stop), axis=0, mode="wrap") if stop else rows[:0]
        self.usable = int(np.sum(self.ordered[:, MARK] == 0))  # How many are to be learned from.
        self._firsts = np.append(max(first, start - LOOKBACK), start + np.flatnonzero(self.ordered[:, FRESH]))

    def episode(self, k: int) -> int:
        """The sample that began the episode of sample k."""
        return int(self._firsts[np.searchsorted(self._firsts, k, side="right") - 1])

    def latest(self, duration: float, least: int = 64) -> "Span":
        """The part that lies within `duration` of the end, and has `least` samples if there are so many."""
        steps = np.where(self.ordered[1:, FRESH] != 0, 0.0, np.diff(self.ordered[:, TIME]))
        count = 1 + int(np.searchsorted(np.cumsum(steps[::-1]), duration))
        start = max(self.stop - max(count, least), self.start)
        return self if start == self.start else Span(self._setup, self.rows, start, self.stop, self.episode(start))


def episodes(rows: Array) -> list[Array]:
    """The rows that are to be learned from, cut where an episode starts and where others lay between them."""
    marked = rows[:, MARK] != 0
    runs = np.split(rows, np.flatnonzero((rows[1:, FRESH] != 0) | (marked[1:] != marked[:-1])) + 1)
    return [run for run in runs if not run[:1, MARK].any()]


def undisturbed(setup: Setup, rows: Array) -> Array:
    """The rows without the readings that do not show the plant's own motion. An episode starts after each such run."""
    if not (disturbed := rows[:, MARK].astype(int) & ~UNKNOWN != 0).any():
        return rows
    result = rows.copy()
    result[disturbed, MEASURED : MEASURED + setup.states] = np.nan
    result[1:][disturbed[:-1] & ~disturbed[1:], FRESH] = 1.0
    return result


def mark(ring: Array, start: int, stop: int, forced: bool) -> None:
    """Record whether an outside force acted on these samples."""
    slots = np.arange(start, stop) % len(ring)
    ring[slots, MARK] = ring[slots, MARK].astype(int) & ~FORCED | FORCED * forced
