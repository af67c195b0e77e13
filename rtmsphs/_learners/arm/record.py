"""What an arm's learner counts: its windows, its payloads, and the errors of its predictions."""

from dataclasses import dataclass

from rtmsphs._kernels.arm import TORQUE
from rtmsphs._types import Array

from .memory import Memory

_TESTS = 100.0  # Windows over which the error of predictions is averaged


@dataclass
class Record:
    """`misses` and `sizes` are each joint's mean squared error and torque in the `tests`."""

    misses: Array
    sizes: Array
    tests: float = 0.0
    windows: int = 0  # Since the load last changed
    due: int = 2  # The count of those at which to retune
    loaded: bool = False
    pushed: bool = False  # No payload explains the windows since it was declared.
    proof: float = 0.0  # The motion without a large residual, in radians, from which the payload has been tested

    def test(self, mean: Array, cells: Memory) -> None:
        """Score these weights on windows that they have not seen. Each counts by how much the arm moved in it."""
        for miss, torque, weight in zip(cells.residuals(mean), cells.rows[..., TORQUE], cells.motion, strict=True):
            self.tests += weight
            share = weight / min(max(self.tests / 4, 1.0), _TESTS)
            self.misses += share * (miss**2 - self.misses)
            self.sizes += share * (torque**2 - self.sizes)
