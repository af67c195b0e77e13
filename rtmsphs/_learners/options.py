"""An estimator's options, checked and reduced to plain data that another process can use."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs._kernels.layout import MEASURED
from rtmsphs._plants import checks
from rtmsphs._plants.actuation import DEAD_BAND, NAMES, Actuation
from rtmsphs._plants.model import Hyper
from rtmsphs._plants.structure import Structure, kind_of


class Options:
    """What never changes over an estimator's life. A learner's subclass adds what follows from it."""

    block = 0  # Samples from one checkpoint to the next, for a learner that replays them.

    def __init__(
        self,
        structure: Structure,
        inputs: str,
        anchors: checks.Anchors | None,
        noise: ArrayLike | None,
        hyper: Hyper | None,
        tuning: str,
        forgetting: float | None,
        input_delay: float | str,
        input_lag: float | str = 0.0,
        input_dead_band: float | str = 0.0,
    ) -> None:
        self.kind = kind = kind_of(checks.structure_of(structure))
        self.states, self.inputs, self.learned = kind.states, kind.inputs, kind.learned
        self.angles = np.isin(np.arange(self.states), structure.angles)
        self.held = checks.is_held(inputs)
        self.tuning = checks.choice("tuning", tuning, ("inline", "background", "off"))
        self.anchor_states, self.anchor_energies = checks.anchor_arrays(structure, anchors)
        if hyper is None and tuning == "off":
            hyper = Hyper(1.0, 1.0, 0.05)
        kind.check_options(self.anchor_states, tuning, hyper is not None)
        if hyper is not None:
            full = checks.hyper_for(structure, hyper)
            hyper = Hyper(full.lengthscales[: self.learned], full.signal, full.noise, full.process)
        self.hyper = hyper
        self.noise, self.forgetting = checks.sensor_noise(structure, noise), checks.time_constant(forgetting)
        asked = zip(NAMES, (input_delay, input_lag, input_dead_band), strict=True)
        given = [_actuation_entry(structure, name, value) for name, value in asked]
        self.learns = np.array([value is None for value in given])  # For each entry of the actuation.
        self.actuation = Actuation(*(value or 0.0 for value in given))
        # Where a sample's row ends. A learner's own columns start at `planes`.
        self.planes = self.width = MEASURED + self.states + self.inputs
        self._derive(structure)

    def _derive(self, structure: Structure) -> None:
        """Work out what a learner needs of these options."""

    @property
    def actuation_names(self) -> list[str]:
        """Of the entries that are learned."""
        return [name for name, learned in zip(NAMES, self.learns.tolist(), strict=True) if learned]

    def arguments(self) -> dict[str, Any]:
        """The estimator's, as plain data."""
        return {
            "inputs": "held" if self.held else "sampled",
            "anchors": [list(pair) for pair in zip(self.anchor_states, self.anchor_energies.tolist(), strict=True)],
            "noise": self.noise,
            "hyper": self.hyper and dict(vars(self.hyper)),
            "tuning": self.tuning,
            "forgetting": self.forgetting if math.isfinite(self.forgetting) else None,
            **dict(zip(NAMES, self.actuation, strict=True)),
            **dict.fromkeys(self.actuation_names, "learn"),
        }


def _actuation_entry(structure: Structure, name: str, value: float | str) -> float | None:
    """A delay, a lag or a dead band as it was given, or None if it is to be learned."""
    learned = isinstance(value, str) and value == "learn"
    if not learned and not (isinstance(value, Real) and 0 <= float(value) < math.inf):
        wanted = "one number of 0 or more, in u's unit" if name == DEAD_BAND else "a time of 0 or more"
        raise ValueError(f"{name} = {value!r} is not usable. Give {wanted}, or 'learn'.")
    if value and not structure.inputs:
        raise ValueError(f"{name} needs an input, and the structure has none. Leave it out, or give a G.")
    if learned and name in structure.params:
        raise ValueError(f"The name {name!r} is taken by the one that is learned. Rename that parameter.")
    return None if learned else float(value)
