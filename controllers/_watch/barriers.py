"""Noticing that a barrier stays broken."""

import numpy as np

from .blocks import Sample, columns, noise_std
from .thresholds import SETTLING
from .trend import Trend


class BarrierWatch:
    """Tells when a barrier stays broken, which a controller on a true model would not let happen."""

    def __init__(self, barriers: int) -> None:
        self._widest, self._trend = np.zeros(barriers), Trend[float]()

    def broken(self, block: list[Sample]) -> int | None:
        """Take a block, and return which barrier stays broken, if one does."""
        t, margins = columns(block, "t", "margins")
        self._widest = np.fmax(self._widest, np.abs(margins).max(axis=0))
        # While the controller probes, the margins are NaN.
        depths = np.nan_to_num(-margins.min(axis=0) - SETTLING.barrier_noise * noise_std(t, margins))
        shares = depths / np.where(self._widest > 0, self._widest, 1.0)
        worst = int(shares.argmax())
        if shares[worst] <= SETTLING.barrier_depth:
            self._trend.settle()
            return None
        history = np.array(self._trend.add(t[-1] - t[0], depths[worst]))
        if margins[:, worst].max() > 0:
            self._trend.judge()  # It crosses the barrier again and again, so it is not on its way back in.
        else:
            self._trend.judge(history)
        return worst if self._trend.lost else None
