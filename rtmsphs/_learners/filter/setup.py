"""What the filter's layout and memory follow from: the options, the features and the traced program."""

import copy
from typing import Any, NamedTuple

import numpy as np

from rtmsphs._plants.actuation import NAMES
from rtmsphs._plants.structure import Structure
from rtmsphs._types import Indices

from ..options import Options
from .program import Program


class Blocks(NamedTuple):
    """Where things lie in z. The weights come first, and the states after the head."""

    weights: slice
    parameters: slice
    delay: int  # 0 if it is not learned.
    lag: int
    dead_band: int
    head: int


class Setup(Options):
    """A row's own columns are the tangent planes of functions that could not be traced."""

    def _derive(self, structure: Structure) -> None:
        self.features = self.kind.features
        self.program = Program(structure, self.anchor_states[0], float(self.anchor_energies[0]))
        self._lay_out()

    def _lay_out(self) -> None:
        kind = self.kind
        self.parameters = list(kind.parameters.values())
        parts, names = len(self.features.part_size), self.program.names
        group = {name: parts + k for k, members in enumerate(kind.groups) for name in members}
        self.free = np.flatnonzero([p.std != 0 or name in group for name, p in kind.parameters.items()])
        self.weights = parts + len(kind.groups)  # How many of a design's offsets are weights.
        # Which weight scales each feature, free parameter and actuation entry, if any: the last stands for none.
        others = [names[k] for k in self.free] + [""] * len(self.actuation_names)
        self.weight = np.append(self.features.part, [group.get(name, self.weights) for name in others]).astype(np.int64)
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
        options: dict[str, Any] = {**self.arguments(), "hyper": None}
        try:
            return Setup(Structure.mechanical(**form), **options)
        except ValueError:
            return None
