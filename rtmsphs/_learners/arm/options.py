"""The estimator's arguments that an arm takes, checked."""

import math
from typing import Any, NamedTuple

import numpy as np

from rtmsphs._plants import checks
from rtmsphs._plants.structure import Structure
from rtmsphs._types import Array


class Options(NamedTuple):
    """`paced` stands for background tuning, and `anchor` is a state with its energy."""

    held: bool
    paced: bool
    anchor: tuple[Array, float]
    noise: Array | None
    forgetting: float

    @staticmethod
    def checked(
        structure: Structure,
        inputs: str,
        anchors: Any,
        noise: Any,
        hyper: Any,
        tuning: str,
        forgetting: Any,
        **actuation: Any,
    ) -> "Options":
        if checks.choice("tuning", tuning, ("inline", "background", "off")) == "off" or hyper is not None:
            raise ValueError(
                "An arm's prior is found by the tuning. Leave hyper out, and tune 'inline' or 'background'."
            )
        for name, value in actuation.items():
            if not (np.isscalar(value) and value == 0):
                raise ValueError(f"An arm takes no {name}. Pass observe the torques that acted, and leave it out.")
        states, energies = checks.anchor_arrays(structure, anchors)
        if len(states) > 1:
            raise ValueError("An arm's torques fix its energy up to one constant. Give at most one anchor.")
        sensors, memory = checks.sensor_noise(structure, noise), checks.time_constant(forgetting)
        return Options(checks.is_held(inputs), tuning == "background", (states[0], energies.item()), sensors, memory)

    def export(self) -> dict[str, Any]:
        """The estimator's arguments, as plain data."""
        return {
            "inputs": "held" if self.held else "sampled",
            "anchors": [list(self.anchor)],
            "noise": self.noise,
            "hyper": None,
            "tuning": "background" if self.paced else "inline",
            "forgetting": self.forgetting if math.isfinite(self.forgetting) else None,
        }
