"""A true plant that can be integrated."""

import warnings
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import ODEintWarning, odeint

from rtmsphs import Frozen, Structure, System
from rtmsphs._plants import checks
from rtmsphs._plants.actuation import Actuation
from rtmsphs._plants.actuator import actuation_of, realise
from rtmsphs._plants.system import stated
from rtmsphs._types import Array

from ._signals import Driver

Signal = Callable[[float], ArrayLike]


class Plant(System):
    """A simulated plant: a `System` with a name, a usual starting state `x0` and an integrator.

    `structure` carries the first guesses that a learner is given, and `params` the true values.
    """

    def __init__(
        self,
        structure: Structure,
        hamiltonian: Callable[[Array], float],
        gradient: Callable[[Array], ArrayLike] | None = None,
        params: Mapping[str, float] | None = None,
        name: str = "plant",
        x0: ArrayLike | None = None,
    ) -> None:
        super().__init__(structure, hamiltonian, gradient, params)
        self.name = name
        self.x0 = np.zeros(structure.states) if x0 is None else checks.point(structure, x0)

    def step(self, x: ArrayLike, u: ArrayLike | None, dt: float) -> Array:
        """The state `dt` after x, with the input u held."""
        if not 0 <= dt < np.inf:
            raise ValueError(f"dt = {dt} is not usable. Give a finite step of 0 or more.")
        return self._integrate(self._rate, checks.point(self.structure, x), (0.0, dt), self._input(u))[1]

    def trajectory(self, x0: ArrayLike, t: ArrayLike, u: ArrayLike | Signal | None = None) -> Array:
        """The states (N, n) at the times t, from x0 at t[0].

        u is a smooth function of time, or None for no input, or one row for each time. Rows are read as `observe`
        reads them: row k is held from t[k-1] to t[k].
        """
        start = checks.point(self.structure, x0)
        rows = np.zeros((np.size(t), self.structure.inputs)) if u is None or callable(u) else u
        times, inputs = checks.schedule(self.structure, t, rows)
        if not len(times):
            raise ValueError("t is empty. Give at least the time of x0.")
        if callable(u):
            origin = times[0]
            return self._integrate(
                lambda x, s, f: self._rate(x, s, self._input(f(origin + s))), start, times - origin, u
            )
        states = np.tile(start, (len(times), 1))
        for k, dt in enumerate(np.diff(times), start=1):
            states[k] = self._integrate(self._rate, states[k - 1], (0.0, dt), inputs[k].tolist())[1]
        return states

    def _input(self, u: ArrayLike | None) -> list[float]:
        m = self.structure.inputs
        values = np.zeros(m) if u is None else checks.numbers("u", u).ravel()
        if values.size != m or not np.isfinite(values).all():
            raise ValueError(f"u = {u!r} is not usable. Give {m} finite input(s).")
        return values.tolist()

    def _rate(self, x: Array, t: float, u: list[float]) -> ArrayLike:
        J, R, G = self._matrices(x, checked=False)
        return (J - R) @ self._gradient(x) + G @ u

    def _integrate(self, rate: Callable[..., ArrayLike], x: Array, times: ArrayLike, u: Any) -> Array:
        # LSODA picks its own steps, so a user's plant may be stiff or on any time scale.
        # Asking for more digits than a numerical gradient has would stall it.
        rtol, atol = (1e-8, 1e-9) if self._energy_gradient is None else (1e-9, 1e-11)
        with warnings.catch_warnings(action="error", category=ODEintWarning):
            try:
                states = odeint(rate, x, times, (u,), rtol=rtol, atol=atol, mxstep=100_000)
                if np.isfinite(states).all():
                    return states
            except (ODEintWarning, OverflowError):
                pass
        raise ValueError(
            f"{self.name} cannot be integrated from x = {x}: it diverges or its forces jump. "
            "Limit the input, or smooth the jump."
        )

    def __getstate__(self) -> bytes:
        # Plain pickle refuses lambdas and closures, which is how energies are written.
        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def __repr__(self) -> str:
        return f"Plant({self.name!r}, {self.structure!r})"


class _FrozenPlant(Plant):
    """A learned model, whose friction curves are in neither its energy nor its parameters."""

    def __init__(self, frozen: Frozen) -> None:
        hamiltonian, gradient, _ = stated(frozen)
        super().__init__(frozen.structure, hamiltonian, gradient)
        self._frozen = frozen

    def _rate(self, x: Array, t: float, u: list[float]) -> ArrayLike:
        return self._frozen(x, u) if np.abs(x).max() < checks.HUGE else np.full(len(x), np.nan)


class _Actuated:
    """A plant behind its actuator, for one run. Before the run every command was 0."""

    def __init__(self, plant: Plant, actuation: Actuation) -> None:
        self._plant, self.structure, self.x0 = plant, plant.structure, plant.x0
        # Held commands can be delayed exactly, so only the lag needs states.
        self._driver, self._t = Driver(actuation.dead_band, actuation.delay), 0.0
        self._lag = realise(Actuation(lag=actuation.lag), plant.structure.inputs)
        self._force = np.zeros(len(self._lag.A))

    def step(self, x: Array, u: Array, dt: float) -> Array:
        """The state `dt` after x, with the command u held."""
        self._driver.send(np.array(self._plant._input(u)), self._t)
        state, end = np.append(x, self._force), self._t + dt
        for start, stop in pairwise([self._t, *(t for t in self._driver.arrivals if self._t < t < end), end]):
            passed = self._driver.output(start) + np.zeros(self.structure.inputs)
            state = self._plant._integrate(self._rate, state, (0.0, stop - start), passed)[1]
        self._t, self._force = end, state[len(x) :]
        return state[: len(x)]

    def _rate(self, state: Array, t: float, passed: Array) -> Array:
        n = self.structure.states
        change, acting = self._lag(state[n:], passed)
        return np.append(self._plant._rate(state[:n], t, acting.tolist()), change)


def as_plant(system: System) -> Plant | _Actuated:
    """The same system with an integrator, behind its actuator if it has one."""
    plant = _FrozenPlant(system) if isinstance(system, Frozen) else Plant(system.structure, *stated(system))
    return _Actuated(plant, actuation) if any(actuation := actuation_of(system)) else plant
