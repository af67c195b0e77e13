"""What a model adds to its structure, as `_equation_parts()` gives it to code that runs the model on symbols."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rtmsphs._types import Array


class Stated(NamedTuple):
    """The functions and parameters that a `System` was given. They describe all of H."""

    hamiltonian: Callable[[Any], Any]
    gradient: Callable[[Any], Any] | None
    params: Mapping[str, float]


class Learned(NamedTuple):
    """What a kind's `dynamics` takes of a learned model. H is `energy` at `anchor`."""

    readings: Callable[[np.ndarray], np.ndarray]  # A row of each learned function's value and slopes at a state.
    params: Mapping[str, float]
    anchor: Array
    energy: float = 0.0
