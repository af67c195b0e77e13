"""`Estimator` under the oscillator protocol, with nothing set by hand."""

from itertools import product

import rtmsphs as rt
from rtmsphs.sims._plants import PLANTS
from rtmsphs.tools.paper.protocol import NOISES, OSCILLATORS, Data

CELLS = list(product(OSCILLATORS, NOISES))


def structure(plant: str, form: str) -> rt.Structure:
    """The plant's own "free-form" structure, or the "mechanical" one."""
    return rt.Structure.mechanical() if form == "mechanical" else PLANTS[plant]().structure


def learned(plant: str, data: Data, form: str = "free-form") -> rt.Estimator:
    """An estimator that has seen the data once."""
    estimator = rt.Estimator(structure(plant, form), inputs="sampled")
    estimator.observe_many(*data)
    return estimator
