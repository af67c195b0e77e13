"""An estimator's options, checked and reduced to plain data that another process can use."""

import copy
import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs._kernels.layout import MEASURED
from rtmsphs._plants import checks
from rtmsphs._plants.actuation import DEAD_BAND, NAMES, Actuation
from rtmsphs._plants.model import Hyper
from rtmsphs._plants.structure import Structure, kind_of
from rtmsphs._types import Indices

from .program import Program


class Blocks(NamedTuple):
    """Where things lie in z. The weights come first, and the states after the head."""

    weights: slice
    parameters: slice
    delay: int  # 0 if it is not learned.
    lag: int
    dead_band: int
    head: int


class Setup:
    """What never changes over an estimator's life."""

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
        self.features = kind.features
        self.held = checks.is_held(inputs)
        self.tuning = checks.choice("tuning", tuning, ("inline", "background", "off"))
        self.anchor_states, self.anchor_energies = checks.anchor_arrays(structure, anchors)
        kind.check_options(self.anchor_states, tuning)

        if hyper is None and tuning == "off":
            hyper = Hyper(1.0, 1.0, 0.05)
        if hyper is not None:
            full = checks.hyper_for(structure, hyper)
            hyper = Hyper(full.lengthscales[: self.learned], full.signal, full.noise, full.process)
        self.hyper = hyper
        self.noise, self.forgetting = checks.sensor_noise(structure, noise), checks.time_constant(forgetting)
        asked = zip(NAMES, (input_delay, input_lag, input_dead_band), strict=True)
        given = [_actuation_entry(structure, name, value) for name, value in asked]
        self.learns = np.array([value is None for value in given])  # For each entry of the actuation.
        self.actuation = Actuation(*(value or 0.0 for value in given))
        self.program = Program(structure, self.anchor_states[0], float(self.anchor_energies[0]))
        self._lay_out()

    def _lay_out(self) -> None:
        kind = self.kind
        self.actuation_names = [NAMES[k] for k in np.flatnonzero(self.learns)]  # Of the entries that are learned.
        self.parameters = list(kind.parameters.values())
        parts, names = len(self.features.part_size), self.program.names
        group = {name: parts + k for k, members in enumerate(kind.groups) for name in members}
        self.free = np.flatnonzero([p.std != 0 or name in group for name, p in kind.parameters.items()])
        self.weights = parts + len(kind.groups)  # How many of a design's offsets are weights.
        # Which weight scales each feature, free parameter and actuation entry, if any: the last stands for none.
        others = [names[k] for k in self.free] + [""] * len(self.actuation_names)
        self.weight = np.append(self.features.part, [group.get(name, self.weights) for name in others]).astype(np.int64)
        self.planes = MEASURED + self.states + self.inputs  # Where a row's tangent planes start.
        self.width = self.planes + self.program.width
        # A replay costs head² a sample, so large models keep fewer samples and retune less often.
        self.economy = max(1.0, self.blocks(self.features.most).head / 80.0) ** 2
        self.fewest = int(8 * self.economy)  # With fewer samples there is nothing to choose a design by.
        self.block = int(max(2048, min(12288 / self.economy, 2**21 / self.width)))

    def blocks(self, features: int) -> Blocks:
        """The layout of z for a filter that keeps so many features."""
        end = features + len(self.free)
        learned = self.actuation_names
        delay, lag, dead_band = (end + learned.index(name) if name in learned else 0 for name in NAMES)
        return Blocks(slice(0, features), slice(features, end), delay, lag, dead_band, end + len(learned))

    def entries(self, kept: Indices) -> Indices:
        """Which entries the head of a filter that keeps these features has, of one that keeps all."""
        return np.append(kept, np.arange(self.features.count, len(self.weight)))

    def varied(self, option: str, value: str) -> "Setup | None":
        """The same with one more thing learned. None if it already is, or if the other options rule that out."""
        if option in NAMES:
            twin = copy.copy(self)
            twin.learns = self.learns | np.isin(NAMES, option)
            twin._lay_out()
            return None if option in self.actuation_names or option in self.kind.parameters else twin
        form = self.kind.options_with(option, value)
        if form is None:
            return None
        options: dict[str, Any] = {**self.options(), "hyper": None}
        try:
            return Setup(Structure.mechanical(**form), **options)
        except ValueError:
            return None

    def options(self) -> dict[str, Any]:
        """The estimator's arguments, as plain data."""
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
