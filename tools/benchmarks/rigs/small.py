"""Small rigs with the forces and the sensor faults of real ones, integrated apart from the library."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import rtmsphs as rt
from rtmsphs._types import Array
from rtmsphs.tools.paper.protocol import Data

Curve = Callable[[float], float]
STEP, NOISE, GAIN, DAMPING = 0.02, 0.01, 1.5, 0.4
_SUBSTEPS = 4  # Runge-Kutta's method is then stable under the dry friction here, and its error far below the noise.

SPRINGS: dict[str, Curve] = {"spring": lambda q: 4 * q + q**3, "pendulum": lambda q: 9 * math.sin(q)}
FRICTIONS: dict[str, Curve] = {
    "viscous": lambda v: DAMPING * v,
    "dry": lambda v: DAMPING * v + 0.5 * math.tanh(v / 0.05),
    "quadratic drag": lambda v: 0.1 * v + 0.4 * v * abs(v),
    "Stribeck": lambda v: 0.3 * v + (0.4 + 0.4 * math.exp(-((v / 0.5) ** 2))) * math.tanh(v / 0.05),
    "one-sided damping": lambda v: (1.0 if v > 0 else 0.2) * v,
}


def pushes(seed: int, count: int, step: float = STEP, strength: float = 2.0) -> Array:
    """Six sines of 0.5 to 6.5 rad/s, of RMS `strength`."""
    rng = np.random.default_rng([seed, 5])
    rates, phases = 0.5 + np.arange(6) + rng.random(6), rng.uniform(0, math.tau, 6)
    return strength / math.sqrt(3) * np.sin(np.outer(step * np.arange(count), rates) + phases).sum(axis=1)


@dataclass(frozen=True)
class Axis:
    """q'' = GAIN · actuator(u) - spring(q) - friction(q') - other(q, q'). The input is `delay` whole samples late.

    A joint at rest stays there until the force on it exceeds `stiction`, which is also its dry friction.
    """

    spring: Curve
    friction: Curve = FRICTIONS["viscous"]
    other: Callable[[float, float], float] = lambda q, v: 0.0
    actuator: Curve = lambda u: u
    delay: int = 0
    lag: float = 0.0
    stiction: float = 0.0

    def acceleration(self, X: Array) -> Array:
        """At each state, with no input, as (N, 1)."""
        return np.array([[self._force(q, v) - self.stiction * np.sign(v)] for q, v in X.tolist()])

    def run(self, U: Array, step: float = STEP) -> Data:
        """The true states from rest. U[k] is held up to the time of row k."""
        q = v = acting = 0.0
        path, h = [(q, v)], step / _SUBSTEPS
        for k in range(1, len(U)):
            command = GAIN * self.actuator(U.item(max(k - self.delay, 0)))
            for _ in range(_SUBSTEPS):
                gap, fade = command - acting, -math.expm1(-h / self.lag) if self.lag else 1.0
                push, acting = command - gap * fade * self.lag / h, acting + gap * fade
                q, v = self._advance(q, v, push, h)
            path.append((q, v))
        return Data(np.array(path), step * np.arange(len(U)), U)

    def _force(self, q: float, v: float) -> float:
        return -self.spring(q) - self.friction(v) - self.other(q, v)

    def _advance(self, q: float, v: float, push: float, h: float) -> tuple[float, float]:
        if not v and abs(self._force(q, v) + push) <= self.stiction:
            return q, v
        way = math.copysign(1.0, v or self._force(q, v) + push)
        push -= self.stiction * way
        a = self._force(q, v) + push
        b = self._force(q + h / 2 * v, v + h / 2 * a) + push
        c = self._force(q + h / 2 * (v + h / 2 * a), v + h / 2 * b) + push
        d = self._force(q + h * (v + h / 2 * b), v + h * c) + push
        q, v = q + h * (v + h / 6 * (a + b + c)), v + h / 6 * (a + 2 * b + 2 * c + d)
        return q, 0.0 if self.stiction and v * way < 0 else v


def coverage(model: rt.Model, X: Array, acceleration: Array) -> float:
    """The share of the states at which the drift's 95% band holds the true acceleration, for the worst axis."""
    drift, dof = model.drift(X), acceleration.shape[1]
    return float(np.mean(np.abs(drift.mean[:, dof:] - acceleration) <= 1.96 * drift.std[:, dof:], axis=0).min())
