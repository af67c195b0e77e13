"""Noticing that a barrier stays broken."""

from collections.abc import Sequence

import numpy as np

from .looks import Look, roughness
from .streak import SHARE, Streak


class BarrierWatch:
    """Tells when a barrier stays broken, which a controller on a true model would not let happen."""

    def __init__(self, barriers: int) -> None:
        self._widest, self._streak = np.zeros(barriers), Streak[float]()

    def broken(self, looks: Sequence[Look]) -> int | None:
        """Take a block, and return which barrier stays broken, if one does."""
        t, margins = np.array([look.t for look in looks]), np.array([look.margins for look in looks])
        self._widest = np.fmax(self._widest, np.abs(margins).max(axis=0))
        depths = np.nan_to_num(-margins.min(axis=0) - 3 * roughness(t, margins))  # A probe reports no margin.
        shares = depths / np.where(self._widest > 0, self._widest, 1.0)
        worst = int(shares.argmax())
        # The band of `SHARE` lies half on each side of the barrier, but a lost loop must come back inside.
        if shares[worst] > SHARE / 2 * (not self._streak.lost):
            history = np.array(self._streak.add(t[-1] - t[0], depths[worst]))
            # A plant that starts beyond a barrier may be on its way in. One that has been inside has no such excuse.
            self._streak.judge(*[history] * bool(margins[:, worst].max() <= 0))
        else:
            self._streak.settle()
        return worst if self._streak.lost else None
