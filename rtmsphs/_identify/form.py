"""One form of model for a log, with every choice made."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import rtmsphs as rt
from rtmsphs._display.plots import resting_point
from rtmsphs._plants.actuation import NAMES as ACTUATION
from rtmsphs._types import Array
from rtmsphs.logs._evidence import HEAD
from rtmsphs.logs._log import Log

from .alignment import Alignment
from .choices import users_structure
from .general import fit_general
from .internals import is_linear_in_weights
from .linear.fit import hidden_structure

_DEFAULTS = {"inputs": "held", **dict.fromkeys(ACTUATION, 0.0), "forgetting": None}


@dataclass(frozen=True)
class Form:
    """`kind` is "mechanical", "hidden", "general", or the user's structure, by itself or as FILE.py:NAME.

    `columns` are the log's for the model's first states. `angles` and `radians` are columns too.
    """

    kind: str | rt.Structure
    columns: tuple[int | None, ...]
    angles: tuple[int, ...] = ()
    radians: tuple[int, ...] = ()
    friction: str = "coulomb"
    inertia: str = "constant"
    dof: int = 0  # Its positions, if it is mechanical.
    states: int = 0  # In all, of a form with hidden ones.
    energy: str = "quadratic"
    input_after: bool = False
    inputs: str = "held"
    input_delay: float | str = 0.0
    input_lag: float | str = 0.0
    input_dead_band: float | str = 0.0
    forgetting: float | None = None
    noise: tuple[float, ...] | None = None

    @property
    def alignment(self) -> Alignment:
        """A linear model is periodic in nothing, so its angles are unwrapped."""
        order = *self.columns, *[None] * (self.states - len(self.columns))
        return Alignment(order, self.radians, self.angles if self.kind == "hidden" else (), self.input_after, self.dof)

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of `Estimator` that are not at their defaults, but for the anchors."""
        found = {name: value for name, default in _DEFAULTS.items() if (value := getattr(self, name)) != default}
        return found | ({"noise": self.alignment.sizes(list(self.noise)).tolist()} if self.noise else {})

    @property
    def turning(self) -> list[int]:
        """The states that are angles."""
        return [i for i, column in enumerate(self.columns) if column in self.angles]

    @property
    def known_actuation(self) -> dict[str, Any]:
        """The options that a linear fit must allow for."""
        return {k: value for k, value in self.options.items() if k in ("inputs", *ACTUATION) and value != "learn"}

    @property
    def extras(self) -> float:
        """How many choices make it more than the plainest form. Two states a column are plain, and two more one."""
        plain = {"friction": "coulomb", "inertia": "constant", "energy": "quadratic", "input_after": False, **_DEFAULTS}
        chosen = sum(getattr(self, name) != value for name, value in plain.items())
        return chosen + max(self.states / len(self.columns) - 2, 0) / 2

    def structure(self, log: Log, horizon: float | None = None) -> rt.Structure:
        """The structure, for a log in the model's states."""
        if self.kind == "mechanical":
            return rt.Structure.mechanical(self.dof, len(log.inputs), self.friction, self.turning, inertia=self.inertia)
        if self.kind == "hidden":
            return hidden_structure(log, self.states, energy=self.energy, horizon=horizon, **self.known_actuation)
        if self.kind == "general":
            return fit_general(log, self.turning)
        return users_structure(self.kind)

    def estimator(self, structure: rt.Structure, log: Log) -> rt.Estimator:
        """A new estimator for that log."""
        return rt.Estimator(structure, anchors=anchors(structure, log), **self.options)

    def title(self, names: tuple[str, ...]) -> str:
        """The form in a few words."""
        if self.kind == "hidden":
            hidden = self.states - len(self.columns)
            parts = ["linear" if self.energy == "quadratic" else "linear + learned energy", f"{hidden} hidden"]
        elif self.kind == "mechanical":
            rates = [k for q, k in zip(self.columns, self.columns[self.dof :], strict=False) if q is None]
            parts = ["mechanical", *(f"{names[k]} is a rate" for k in rates if k is not None)]
            parts += [f"periodic in {names[k]}" for k in self.angles]
            parts += ["learned inertia"] * (self.inertia == "learned")
            parts += [f"{self.friction} friction"] * (self.friction != "coulomb")
        else:
            parts = [self.kind if isinstance(self.kind, str) else "your structure"]
        parts += ["input after"] * self.input_after + ["sampled input"] * (self.inputs != "held")
        for name in ACTUATION:
            if value := getattr(self, name):
                word = name.removeprefix("input_").replace("_", " ")
                parts.append(f"learned {word}" if value == "learn" else f"{word} {value:g}")
        return ", ".join(parts)


def anchors(structure: rt.Structure, log: Log) -> list[tuple[Array, float]]:
    """Where H is 0. Anchored far from the data, it would carry an uncertain offset that hides the band of its shape."""
    anchor = np.zeros(structure.states) if structure.joints else resting_point(log.X[:HEAD])
    if not is_linear_in_weights(structure):
        anchor[structure.states // 2 :] = 0.0
    return [(anchor, 0.0)]
