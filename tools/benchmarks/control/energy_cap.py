"""An energy cap from no knowledge, against a controller that pumps energy in."""

import numpy as np

import rtmsphs as rt
from rtmsphs.controllers import EnergyCap, SafetyFilter
from rtmsphs.sims import _tasks
from rtmsphs.sims._loop import simulate
from rtmsphs.sims._plants import PLANTS
from rtmsphs.tools.paper.protocol import OSCILLATORS

from ..frame import Cell, Figure, Settings, Table

CAP = 1.0


def trial(name: str, risk: float, seed: int) -> float:
    """The highest true energy, as a share of the cap."""
    plant = PLANTS[name]()
    estimator = rt.Estimator(plant.structure)
    guard = SafetyFilter(estimator, [EnergyCap(CAP, risk)], limits=_tasks.LIMIT)
    run = simulate(plant, _tasks.Guarded(_tasks.pump(_tasks.LIMIT), guard), estimator, x0=_tasks.START, seed=seed)
    return float(plant.hamiltonian(run.x).mean.max() / CAP)


def run(settings: Settings) -> Table:
    seeds = settings.size(100, 3)
    results = settings.over_seeds(trial, [(p, risk) for p in OSCILLATORS for risk in (0.01, 0.5)], seeds, "energy cap")
    rows: list[list[Cell]] = []
    for (name, risk), peaks in results.items():
        passed, median = int(np.sum(np.array(peaks) > 1.02)), float(np.median(peaks))
        if risk < 0.5:
            cells = Figure(passed, at_most=seeds // 100), Figure(median, at_least=0.85)
            rows.append([name, f"risk {risk}", *cells, max(peaks)])
        else:
            rows.append([name, "mean alone", passed, median, max(peaks)])
    note = (
        f"{seeds} runs of 12 s from (-0.5, 0), with noise 0.02 and samples 10 to 30 ms apart. The nominal input is "
        f"8 sign(p) and the cap is {CAP:g}. A peak is a run's highest true energy over the cap."
    )
    columns = ["Plant", "Filter", "Runs 2% over the cap", "Median peak", "Highest peak"]
    return Table("Energy cap from no knowledge", columns, rows, [note])
