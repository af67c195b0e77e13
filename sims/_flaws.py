"""A simulated plant as it would be in a lab: with encoders, stiction, a dead band, a delay, end stops and a push."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

import rtmsphs as rt
from rtmsphs._plants.dead_band import apply_dead_band
from rtmsphs._types import Array

from ._mechanisms import Mechanism
from ._plant import Plant
from ._signals import Driver

_CONTACT_STEP = 0.0025  # Seconds over which the forces of friction and of a stop are held.
_SWEEPS = 8  # Of Gauss-Seidel, when two joints may stick.


@dataclass(frozen=True)
class Flaws:
    """Each field is the flag of `rtmsphs simulate` with its name. Forces are in the input's unit."""

    encoder: int | None = None
    stiction: float = 0.0
    dead_band: float = 0.0
    delay: float = 0.0
    stops: float | None = None
    push: float = 0.0
    push_during: tuple[float, float] = (0.0, math.inf)

    def check(self, plant: Plant) -> None:
        """Refuse values that make no sense, or that this plant cannot have."""
        for flag, value in (("--stiction", self.stiction), ("--dead-band", self.dead_band), ("--delay", self.delay)):
            if not 0 <= value < math.inf:
                raise ValueError(f"{flag} {value} is not usable. Give a finite number of 0 or more.")
        if not math.isfinite(self.push):
            raise ValueError(f"--push {self.push} is not usable. Give a finite force, in the input's unit.")
        start, end = self.push_during
        if not 0 <= start < end:
            raise ValueError(f"--push-during {start} {end} is not usable. Give a start of 0 or more and a later end.")
        if (self.encoder or self.stiction) and not plant.structure.dof:
            raise ValueError(
                f"--encoder and --stiction need joints, and {plant.name} is free-form. "
                "Choose a mechanical plant, such as pendulum or cart-pole."
            )
        if self.stops is None:
            return
        if not isinstance(plant, Mechanism) or 0 in plant.structure.angles:
            raise ValueError(f"--stops needs a track, and {plant.name} has none. Choose cart-pole.")
        if not 0 < self.stops < math.inf:
            raise ValueError(f"--stops {self.stops} is not usable. Give half the track's length, above 0.")

    def resolution(self, structure: rt.Structure) -> Array:
        """The size of a count for each state, or 0 where there is no encoder."""
        sizes = np.zeros(structure.states)
        if self.encoder:
            sizes[: structure.dof] = 1 / self.encoder
            sizes[list(structure.angles)] *= math.tau
        return sizes

    def estimator(self, plant: Plant) -> rt.Estimator:
        """An estimator that is told which flaws there are, and not how large."""
        structure = plant.structure
        if self.stiction and structure.dof:
            inertia = "learned" if isinstance(plant, Mechanism) else "constant"
            structure = rt.Structure.mechanical(
                structure.dof, structure.inputs, "coulomb", structure.angles, inertia=inertia
            )
        options: dict[str, Any] = dict.fromkeys(self.actuation, "learn")
        return rt.Estimator(structure, **options)

    @property
    def actuation(self) -> dict[str, float]:
        """The delay and the dead band, if there are any, by the estimator's names for them."""
        sizes = {"input_delay": self.delay, "input_dead_band": self.dead_band}
        return {name: size for name, size in sizes.items() if size}

    def pushing(self, t: Array | float) -> Array:
        """The push at each time."""
        return np.where((self.push_during[0] <= t) & (t < self.push_during[1]), self.push, 0.0)


class FlawedPlant:
    """A plant with its flaws, for one run from t = 0.

    Stiction, the stops and the push all act where the inputs do, so they are added to the input. Stiction is on every
    driven joint, and the other two are on the first.
    """

    def __init__(self, plant: Plant, flaws: Flaws) -> None:
        flaws.check(plant)
        self.plant, self.flaws, self.x0 = plant, flaws, plant.x0
        self._driver, self._t = Driver(flaws.dead_band, flaws.delay), 0.0
        self._units, dof = np.eye(plant.structure.inputs), plant.structure.dof or 0
        values = {name: float(value.mean) for name, value in plant.params.items()}
        # A column holds the forces on the joints from one unit of an input, as a learned model counts forces.
        self.gains = plant.structure.matrices(plant.x0, values)[2][dof:]
        self.driven = np.abs(self.gains).argmax(axis=0)
        self._speeds = dof + self.driven

    @property
    def params(self) -> dict[str, float]:
        """The true values of the parameters that the flaws add."""
        dry = self.flaws.stiction * np.abs(self.gains).sum(axis=1)
        names = ["coulomb"] if len(dry) == 1 else [f"coulomb_{i}" for i in range(len(dry))]
        return self.flaws.actuation | {name: float(size) for name, size in zip(names, dry, strict=True) if size}

    def force(self, t: Array) -> Array:
        """The push on each joint at the times t, as (N, dof), in the unit of `Estimator.force`."""
        return np.outer(self.flaws.pushing(t), self.gains[:, 0])

    def rate(self, x: Array, u: Array) -> Array:
        """dx/dt under a steady command, with no push and no stop: what a perfect model would say."""
        acting = apply_dead_band(u, self.flaws.dead_band)
        return self._rate(x, acting + self._contact(x, acting, _CONTACT_STEP, None))

    def step(self, x: Array, u: Array, dt: float) -> Array:
        """Send the command u, and return the state `dt` later."""
        flaws, start, end = self.flaws, self._t, self._t + dt
        self._driver.send(u, start)
        jumps = [t for t in (*self._driver.arrivals, *flaws.push_during) if start + 1e-9 < t < end - 1e-9]
        for a, b in pairwise([start, *sorted(jumps), end]):
            acting = self._driver.output((a + b) / 2) + flaws.pushing((a + b) / 2) * self._units[0]
            count = math.ceil((b - a) / _CONTACT_STEP - 1e-6) if flaws.stiction or flaws.stops else 1
            for _ in range(count):
                h = (b - a) / count
                x = self.plant.step(x, acting + self._contact(x, acting, h, flaws.stops), h)
                if flaws.stops:
                    x[0] = np.clip(x[0], -flaws.stops, flaws.stops)
        self._t = end
        return x

    def _rate(self, x: Array, u: Array) -> Array:
        return np.asarray(self.plant._rate(x, 0.0, u.tolist()), dtype=float)

    def _contact(self, x: Array, u: Array, h: float, stops: float | None) -> Array:
        """The forces f of friction and of the stops over a step h, after which the driven speeds are v + W f.

        Friction is whatever stops its joint, up to `stiction`. A stop takes away the speed that would pass it.
        """
        force, most = np.zeros(len(u)), self.flaws.stiction
        if not (most or stops):
            return force
        rate = self._rate(x, u)
        v = (x + h * rate)[self._speeds]
        W = h * np.array([self._rate(x, u + unit) - rate for unit in self._units]).T[self._speeds]
        for k in list(range(len(u))) * (_SWEEPS if len(u) > 1 else 1):
            force[k] = np.clip(force[k] - (v[k] + W[k] @ force) / W[k, k], -most, most)
        if stops:
            speed = v[0] + W[0] @ force
            force[0] += (np.clip(speed, (-stops - x[0]) / h, (stops - x[0]) / h) - speed) / W[0, 0]
        return force
