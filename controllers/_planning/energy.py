"""The energy that a plan's last state lacks, which tells how far a swing-up has come where the error does not."""

from typing import NamedTuple

import numpy as np

from rtmsphs import Frozen
from rtmsphs._types import Array

from .pace import Scales
from .task import Task
from .thresholds import TERMINAL


class Energy(NamedTuple):
    """`level` is the goal's energy and `scale` what the way there takes. The feedback `pump` (m, n) raises it."""

    level: float
    scale: float
    weight: float
    pump: Array

    def residual(self, frozen: Frozen, x: Array) -> float:
        """What a plan pays for ending at x."""
        excess = (float(frozen.hamiltonian(x).mean) - self.level) / self.scale
        return self.weight * (excess - min(max(excess, -TERMINAL.energy_slack), TERMINAL.energy_slack))

    def slopes(self, frozen: Frozen, x: Array) -> Array:
        """Those of a residual that is not 0."""
        return self.weight / self.scale * frozen.gradient(x).mean


def energy(task: Task, frozen: Frozen, goal: Array, way: Array, scales: Scales, share: float) -> Energy:
    """`way` holds states between the plant and its goal, and `share` is how much the energy is to count."""
    # Each angle half a turn away, and each rate at a quarter of its reach
    aside = np.diag(np.where(scales.places, np.pi * task.periodic, scales.reach / 4))
    level, *others = frozen.hamiltonian(np.vstack([goal, goal + aside, way])).mean.tolist()
    scale = max(abs(other - level) for other in others)
    # The passive output Gᵀ∇H, as far as it is linear in the rates
    output = frozen.jacobians(goal)[1].T @ frozen.linearize(goal).hessian * ~scales.places
    pump = np.nan_to_num(output * (task.authority / (np.abs(output) @ scales.reach))[:, None])
    return Energy(level, scale, TERMINAL.energy * share if 0 < scale < np.inf else 0.0, pump)
