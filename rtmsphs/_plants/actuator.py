"""A model's actuator as a state-space system, for the tools that take only differential equations."""

from typing import Any, NamedTuple

import numpy as np

from rtmsphs._types import Array

from .actuation import DELAY, LAG, Actuation
from .dead_band import apply_dead_band

# States of a delay. Its phase is then within 0.25° up to a whole turn, twice what a loop can bear at its crossover.
ORDER = 6


class Realisation(NamedTuple):
    """dz/dt = A z + B d and u = C z + D d, where d is what the dead band leaves of the commands.

    z holds the first input's states, then the second's, and so on. With d held for long, z = `settled` d.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    settled: Array
    dead_band: float

    def __call__(self, z: Array, command: Array) -> tuple[Array, Array]:
        """dz/dt and the input that acts."""
        passed = apply_dead_band(command, self.dead_band)
        return self.A @ z + self.B @ passed, self.C @ z + self.D @ passed


def actuation_of(model: Any) -> Actuation:
    """As any model states it, by attributes that it need not have.

    A learned time that the samples cannot tell from 0 is 0.
    """
    delay, lag, band = (float(getattr(model, f"input_{name}", 0.0)) for name in Actuation._fields)
    finest = getattr(model, "_finest_timing", (0.0, 0.0)) if delay or lag else (0.0, 0.0)
    return Actuation(delay, lag, band).resolved(finest)


def timed_parts(model: Any) -> tuple[bool, bool]:
    """Whether the model has a delay and a lag, or may come to: one that is to be learned starts at 0."""
    now, learned = actuation_of(model), getattr(model, "params", ())
    return now.delay > 0 or DELAY in learned, now.lag > 0 or LAG in learned


def realise(actuation: Actuation, inputs: int, parts: tuple[bool, bool] | None = None) -> Realisation:
    """Each input has ORDER states for a delay, and then one for a lag, all in the input's unit.

    The delay is its Padé approximant of order [ORDER - 1 / ORDER]. Its states are the Legendre coefficients of the
    commands under way, which keeps the matrices well scaled, and the states valid when the delay changes:

        delay · dz_i/dt = (2i + 1) ((-1)^i d - Σ_j s_ij z_j),    s_ij = (-1)^(i-j) if j ≤ i, else 1,    out = Σ z_i

    `parts` tells which of the two get states, by default those that are not 0. The states of one that is 0 do not act.
    """
    i, j = np.indices((ORDER, ORDER))
    delay = -(2 * i + 1) * np.where(j <= i, (-1.0) ** (i - j), 1.0), (2 * i[:, :1] + 1) * (-1.0) ** i[:, :1]
    lag = -np.ones((1, 1)), np.ones((1, 1))
    A, B, C, D, settled = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1)), np.zeros((0, 1))
    for (own, drive), time, kept in zip((delay, lag), actuation[:2], parts or actuation[:2], strict=True):
        if not kept:
            continue
        size, acts, pace = len(own), time > 0, 1.0 / (time or 1.0)
        A = np.block([[A, np.zeros((len(A), size))], [pace * drive @ C, pace * own]])
        B, settled = np.vstack([B, pace * drive @ D]), np.vstack([settled, np.eye(size, 1)])
        C, D = np.hstack([C * (not acts), np.full((1, size), float(acts))]), D * (not acts)
    A, B, C, D, settled = (np.kron(np.eye(inputs), matrix) for matrix in (A, B, C, D, settled))
    return Realisation(A, B, C, D, settled, actuation.dead_band)
