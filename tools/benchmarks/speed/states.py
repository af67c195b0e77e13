"""Time and memory from 2 to 12 states."""

import copy
import tracemalloc

import numpy as np

import rtmsphs as rt
from rtmsphs.sims._plants import chain, duffing, electromechanical

from ..frame import Cell, Settings, Table
from ..rigs.streams import calls, driven, measured
from ..timing import beside_filterpy, filterpy_step, seconds


def run(settings: Settings) -> Table:
    filterpy_step()
    samples, masses = settings.size((2000, range(1, 7)), (100, (1, 2)))
    plants = [("free-form", duffing()), ("free-form", electromechanical()), *(("mechanical", chain(k)) for k in masses)]
    rows: list[list[Cell]] = []
    for form, plant in plants:
        data = measured(driven(plant, 0.05 * np.arange(samples + 200), seed=0), 0.01, seed=0)
        estimator = rt.Estimator(plant.structure, inputs="sampled")
        learning = seconds(estimator.observe_many, *(column[:samples] for column in data))
        ours, peer = beside_filterpy(estimator.observe, calls(data)[samples:])
        rows.append([plant.structure.states, form, 1e6 * ours, ours / peer, learning, _megabytes(estimator)])
    columns = "States", "Structure", "Median `observe`, µs", "filterpy steps", f"First {samples:,} samples, s", "MB"
    note = (
        "Duffing, the electromechanical plant, and chains of masses. The first samples include their tuning. Memory is "
        "what a copy of the estimator allocates. The filterpy step has two states throughout."
    )
    return Table("Time and memory by the number of states", columns, rows, [note])


def _megabytes(estimator: rt.Estimator) -> float:
    tracemalloc.start()
    try:
        twin = copy.deepcopy(estimator)
        size = tracemalloc.get_traced_memory()[0]
        del twin
    finally:
        tracemalloc.stop()
    return size / 1e6
