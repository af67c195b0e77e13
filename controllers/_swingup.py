"""Reaching a target that the input is too weak to push the plant to."""

import math

import numpy as np

from rtmsphs import Local
from rtmsphs._types import Array

from ._local import left_inverse, parts
from ._shaping import EnergyShaping
from ._thresholds import TARGET

_SHARES = np.linspace(0.0, 1.0, 13)[:, None]


class SwingUp(EnergyShaping):
    """Pumps the model's energy to the level of `target` under tight `limits`, then catches and holds.

    The level is the highest energy on the straight way to the target, so a ridge in between is crossed too. Where the
    model is unsure of it, the controller aims high. It hands over to `EnergyShaping`, whose arguments it takes,
    wherever the input could hold the plant at every point of the way that is left.
    """

    _pumping_to: float | None = None

    def _level(self) -> float | None:
        return self._pumping_to

    def _law(self, x: Array, t: float, local: Local, period: float, wanted: Array | None) -> tuple[Array, bool]:
        shaped, fit = super()._law(x, t, local, period, wanted)
        if not fit or not np.isfinite(local.mean).all():
            return shaped, fit
        gradient, drift, G = parts(local)
        goal = self._target.at(t, period)[0]
        error = self._error(x, goal)
        # The way starts where the plant would be if the inputs stopped it on the spot.
        inverse = left_inverse(local)
        stride = error - G @ (inverse @ error)
        way = x - error + _SHARES * stride
        slopes = self.model.gradient(way)
        lever = -inverse @ local.coupling
        holding, unsure = slopes.mean @ lever.T, np.sqrt(np.abs(np.sum(lever @ slopes.cov * lever, axis=2)))
        if np.all((holding - unsure >= self._limits[0]) & (holding + unsure <= self._limits[1])):
            return shaped, True

        std = math.sqrt(max(float(np.mean(slopes.cov @ stride @ stride)), 0.0))
        energies = self.model.hamiltonian(way).mean
        ridge = energies.max() - energies[0] if energies.max() > energies[-1] else 0.0
        self._pumping_to = level = energies.max() + TARGET.clearance * ridge + std / 2
        missing = level - local.mean[0]
        power = TARGET.pumping * missing / period - gradient @ drift
        output = gradient @ G
        speed = float(np.linalg.norm(output))
        along = output / speed if speed > 0 else np.full(self._m, self._m**-0.5)
        # A held input of size s along the output supplies the power s speed + s² bend.
        bend = period / 2 * abs(along @ G.T @ local.hessian @ G @ along)
        root = math.sqrt(max(speed**2 + 4 * bend * power, 0.0))
        law = np.zeros((3, self._m))
        law[0] = along * ((root - speed) / (2 * bend) if bend > 0 else math.copysign(self._scale, power))
        return law, True
