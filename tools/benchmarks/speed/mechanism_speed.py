"""The cost of a sample with a learned inertia, in steps of filterpy's linear Kalman filter, and its memory."""

import numpy as np

import rtmsphs as rt

from ..frame import Cell, Figure, Settings, Table
from ..learning.mechanisms import noisy
from ..rigs.mujoco import RIGS
from ..rigs.streams import calls
from ..timing import beside_filterpy, resident_megabytes, seconds


def run(settings: Settings) -> Table:
    names, first, stream = settings.size((list(RIGS), 2000, 10**6), (["cart-pole"], 100, 2000))
    rows: list[list[Cell]] = []
    for name in names:
        rig = RIGS[name]()
        data, estimator = noisy(rig, 0, (first + 600) / 100), rt.Estimator(rig.unknown())
        mean = seconds(estimator.observe_many, *(column[:first] for column in data)) / first
        median, peer = beside_filterpy(estimator.observe, calls(data)[first:])
        most = (4, 60) if rig.dof == 2 else (15, 250)
        rows.append([name, 1e6 * median, Figure(median / peer, at_most=most[0]), Figure(mean / peer, at_most=most[1])])

    rig, memory = RIGS["two-link-arm"](), []
    episodes, estimator = [noisy(rig, seed, stream / 5000) for seed in range(5)], rt.Estimator(rig.unknown())
    for _ in range(10):
        for episode in episodes:
            estimator.new_episode()
            estimator.observe_many(*episode)
        memory.append(resident_megabytes())
    notes = [
        f"The mean is over the first {first:,} samples, tuning included, and the median over the next 600.",
        f"The process's memory after {stream:,} samples of the two-link arm, over that after {stream // 10:,}: "
        f"{Figure(memory[-1] / memory[0], at_most=1.02)}. Between them it stays within {np.ptp(memory):.1f} MB.",
    ]
    columns = "Plant", "Median `observe`, µs", "filterpy steps", "Mean from the start, filterpy steps"
    return Table("Time for a sample of a mechanism", columns, rows, notes)
