"""The windows that an arm's model rests on, in constant memory.

A model's errors repeat whenever the motion does, so a window is averaged into any that it resembles. Rows are linear
in the weights, and their mean is a row too. A long rest is then one cell, and a repeated cycle counts as one cycle with
less noise. When the memory is full, the two cells that are most alike are merged.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from rtmsphs._kernels.arm import ACCELERATION, EXTRA, POSITION, STILL, TORQUE, VELOCITY
from rtmsphs._plants.kinds.arm import Arm
from rtmsphs._types import Array

MOST = 320
_ALIKE = 0.02  # Radians, over all joints
_AHEAD = 0.3  # Seconds. A speed counts as the way that it makes in this time, and so does an acceleration.
_APART = 1e3  # The distance between a loaded arm and a bare one


@dataclass(frozen=True)
class Memory:
    """Cells of `rows` (N, d, size + EXTRA), each the mean over so many `seconds`."""

    rows: Array
    seconds: Array

    @staticmethod
    def empty(kind: Arm) -> "Memory":
        return Memory(np.zeros((0, kind.dof, kind.size + EXTRA)), np.zeros(0))

    @staticmethod
    def joined(*parts: "Memory") -> "Memory":
        return Memory(np.concatenate([part.rows for part in parts]), np.concatenate([part.seconds for part in parts]))

    @property
    def motion(self) -> Array:
        """For each cell, the share of its time in which some joint moved."""
        return 1 - self.rows[..., STILL].min(axis=1)

    def residuals(self, weights: Array) -> Array:
        """The torques (N, d) less the model's."""
        return self.rows[..., TORQUE] - self.rows[..., :-EXTRA] @ weights

    def distances(self, kind: Arm) -> Array:
        """Between the cells' motions, in radians."""
        q, v, a = (self.rows[..., column] / kind.radians for column in (POSITION, VELOCITY, ACCELERATION))
        turning, loaded = list(kind.angles), self.rows[..., kind.payload].any(axis=(1, 2))
        circle, q[:, turning] = np.cos(q[:, turning]), np.sin(q[:, turning])
        places = np.column_stack([q, circle, _AHEAD * v, _AHEAD**2 / 2 * a, _APART * loaded])
        return cdist(places, places)

    def merged(self, kind: Arm) -> "Memory":
        """Without cells that are alike, and with at most MOST."""
        rows, seconds, gaps = self.rows.copy(), self.seconds.copy(), self.distances(kind)
        kept = np.ones(len(rows), dtype=bool)
        np.fill_diagonal(gaps, np.inf)
        while kept.sum() > 1:
            i, j = divmod(int(gaps.argmin()), len(gaps))
            if gaps[i, j] > _ALIKE and kept.sum() <= MOST:
                break
            share = seconds[j] / (seconds[i] + seconds[j])
            change = rows[j] - rows[i]
            change[list(kind.angles), POSITION] = 0.0  # They may be whole turns apart.
            rows[i], seconds[i], kept[j] = rows[i] + share * change, seconds[i] + seconds[j], False
            gaps[i] = gaps[:, i] = (1 - share) * gaps[i] + share * gaps[j]  # Average linkage
            gaps[j] = gaps[:, j] = np.inf
        return Memory(rows[kept], seconds[kept])

    def faded(self, share: float) -> "Memory":
        """With this share of each cell's weight."""
        return replace(self, seconds=np.maximum(self.seconds * share, 1e-100))

    def bare(self, kind: Arm) -> "Memory":
        """The cells in which the arm carried no payload."""
        kept = ~self.rows[..., kind.payload].any(axis=(1, 2))
        return Memory(self.rows[kept], self.seconds[kept])

    def unloaded(self, kind: Arm, payload: Array) -> "Memory":
        """As the bare arm would have moved, had it not carried this payload."""
        rows = self.rows.copy()
        rows[..., TORQUE] -= rows[..., kind.payload] @ payload
        rows[..., kind.payload] = 0.0
        return replace(self, rows=rows)
