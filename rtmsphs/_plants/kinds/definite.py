"""An inertia matrix that is positive definite whatever was learned, for numbers or symbols.

Every quantity is a jet: an array of its value and then its slopes to the positions.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

_ROUNDING = 1e-10  # Far from the data the entries can be so large that their rounding would swamp a fixed floor.


class Definite:
    """M = L D Lᵀ, with as much added to M's diagonal as keeps each pivot above half of its floor.

    Where the pivots lie above their floors, M is exactly what was given. Below, they level off with two continuous
    derivatives. `matrix` (d, d, 1 + d) holds the slopes of the result, so the plant still conserves its energy.
    """

    def __init__(self, jets: np.ndarray, floors: Iterable[Any]) -> None:
        d = len(jets)
        self.matrix, self._pivots = jets.copy(), []
        self._lower, scaled = np.zeros_like(jets), np.zeros_like(jets)  # L, and L D
        for j, least in enumerate(floors):
            pivot = jets[j, j] - sum(_times(self._lower[j, k], scaled[j, k]) for k in range(j))
            floor = least + _ROUNDING * (abs(jets[j, j, 0]) + abs(pivot[0]))
            lack = (floor - pivot[0] + abs(floor - pivot[0])) * 0.5
            bend = np.tanh(2.0 * lack / floor)
            lift = np.array([lack - 0.5 * floor * bend, *(pivot[1:] * -(bend * bend))], dtype=object)
            self.matrix[j, j], pivot = jets[j, j] + lift, pivot + lift
            self._pivots.append(pivot[0])
            for i in range(j + 1, d):
                scaled[i, j] = jets[i, j] - sum(_times(self._lower[i, k], scaled[j, k]) for k in range(j))
                self._lower[i, j] = _over(scaled[i, j], pivot)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """M⁻¹ right, for a vector or a matrix."""
        x, lower = np.array(right, dtype=object), self._lower[..., 0]
        for i in range(len(x)):
            for k in range(i):
                x[i] = x[i] - x[k] * lower[i, k]
        for i in reversed(range(len(x))):
            x[i] = x[i] / self._pivots[i]
            for k in range(i + 1, len(x)):
                x[i] = x[i] - x[k] * lower[k, i]
        return x


def _times(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([a[0] * b[0], *(a[1:] * b[0] + b[1:] * a[0])], dtype=object)


def _over(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    ratio = a[0] / b[0]
    return np.array([ratio, *((a[1:] - b[1:] * ratio) / b[0])], dtype=object)
