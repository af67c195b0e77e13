"""A model's mean in the forms that other tools take. Both follow the model as it goes on learning."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import Model
from rtmsphs._errors import require
from rtmsphs._plants import checks
from rtmsphs._plants.actuation import Actuation
from rtmsphs._plants.actuator import Realisation, actuation_of, realise, timed_parts
from rtmsphs._plants.dead_band import apply_dead_band
from rtmsphs._types import Array

Command = ArrayLike | Callable[[float, Array], ArrayLike] | None


def as_rhs(model: Model, u: Command = None, *, actuator: bool = True) -> "RightHandSide":
    """The function `f(t, x)` for `scipy.integrate.solve_ivp`. u is a constant, a function `u(t, x)`, or None for 0.

    u is the command, which acts through the model's dead band, delay and lag. `f.start(x0)` appends the states of the
    last two, which a constant u does without. With `actuator=False`, u is the input that acts.
    """
    return RightHandSide(_Commanded(model, actuator), u)


def as_nlsys(model: Model, name: str | None = None, *, actuator: bool = True) -> Any:
    """A continuous python-control `NonlinearIOSystem`, from the commands to the plant's states.

    The commands act through the model's dead band, delay and lag, whose states follow the plant's. Its `linearize`
    gives the gain beyond the dead band. With `actuator=False` the input is the one that acts.
    """
    plant = _Commanded(model, actuator)
    system = _nlsys(plant, name)
    unbanded = _nlsys(_Commanded(model, actuator, dead_band=False), system.name)

    # Inside the band the slope is 0, by which any loop would seem stable.
    def linearize(x0: Any, u0: Any = None, *more: Any, **options: Any) -> Any:
        command = getattr(x0, "inputs", None) if u0 is None else u0
        if command is not None and (band := plant.actuation().dead_band):
            command = apply_dead_band(checks.numbers("u0", command), band)
        return unbanded.linearize(getattr(x0, "states", x0), command, *more, **options)

    system.linearize = linearize
    return system


def _nlsys(plant: "_Commanded", name: str | None) -> Any:
    structure = plant.model.structure

    def update(t: float, x: Array, u: Array, params: object) -> Array:
        return plant.rate(x, _input(plant.model, u))

    def output(t: float, x: Array, u: Array, params: object) -> Array:
        return x[: structure.states]

    sizes = {"inputs": structure.inputs, "states": plant.states, "outputs": structure.states}
    return require("control", "control").nlsys(update, output, **sizes, dt=0, name=name)


class RightHandSide:
    """See `as_rhs`."""

    def __init__(self, plant: "_Commanded", u: Command) -> None:
        self._plant, self._model, self._law = plant, plant.model, u if callable(u) else None
        self._constant = np.zeros(plant.model.structure.inputs) if u is None or callable(u) else _input(plant.model, u)

    def __call__(self, t: float, x: ArrayLike) -> Array:
        plant, n, state = self._plant, self._model.structure.states, np.ravel(x)
        command = self._constant if self._law is None else _input(self._model, self._law(t, state[:n]))
        if len(state) == plant.states:
            return plant.rate(state, command)
        actuation = plant.actuation()
        if self._law is not None and (actuation.delay or actuation.lag):
            raise ValueError(
                f"The model's input acts after a delay or a lag, so it has {plant.states} states and x has "
                f"{len(state)}. Start from f.start(x0), or give as_rhs actuator=False if u is the input that acts."
            )
        return _rate(self._model, state, apply_dead_band(command, actuation.dead_band))

    def start(self, x0: ArrayLike, u: ArrayLike | None = None) -> Array:
        """x0 and the states of an actuator that has long been given the command u, by default 0."""
        chain = self._plant.chain()
        before = 0.0 * self._constant if u is None else _input(self._model, u)
        settled = chain.settled @ apply_dead_band(before, chain.dead_band)
        return np.append(checks.point(self._model.structure, x0), settled)


class _Commanded:
    """A model behind its actuator. The number of states is fixed, and their equations follow the model."""

    def __init__(self, model: Model, actuator: bool, dead_band: bool = True) -> None:
        self.model, self._stating, self._banded = model, model if actuator else None, dead_band
        self._realise = lru_cache(1)(partial(realise, inputs=model.structure.inputs, parts=timed_parts(self._stating)))
        self.states = model.structure.states + len(self.chain().A)

    def actuation(self) -> Actuation:
        found = actuation_of(self._stating)
        return found if self._banded else found._replace(dead_band=0.0)

    def chain(self) -> Realisation:
        return self._realise(self.actuation())

    def rate(self, state: Array, command: Array) -> Array:
        n = self.model.structure.states
        change, acting = self.chain()(state[n:], command)
        return np.append(_rate(self.model, state[:n], acting), change)


def _rate(model: Model, x: ArrayLike, u: Array) -> Array:
    n, mean = model.structure.states, model.linearize(x).mean
    return mean[1 + n : 1 + 2 * n] + mean[1 + 2 * n :].reshape(n, len(u)) @ u


def _input(model: Model, u: ArrayLike) -> Array:
    values = checks.numbers("u", u).ravel()
    if values.size != model.structure.inputs:
        raise ValueError(f"u has {values.size} value(s). Give one for each of {model.structure.inputs} input(s).")
    return values
