"""Steering the oscillators from no knowledge, beside the same controller on the true model."""

import warnings
from typing import Any

import numpy as np

import rtmsphs as rt
from rtmsphs.controllers import EnergyShaping, Planner
from rtmsphs.sims import _tasks
from rtmsphs.sims._loop import Run, simulate
from rtmsphs.sims._plants import PLANTS
from rtmsphs.tools.paper.protocol import OSCILLATORS

from ..frame import Cell, Figure, Settings, Table


def episodes(name: str, method: str, seed: int) -> list[Run]:
    """Two episodes, the second with what the first has taught."""
    plant, runs = PLANTS[name](), []
    learner: dict[str, Any] = {
        "learned": lambda: rt.Estimator(plant.structure),
        "planner": lambda: rt.Estimator(plant.structure),
        "exact": lambda: _tasks.exact_estimator(plant),
    }
    estimator = learner[method]() if method in learner else None
    for episode in range(2):
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            controller = (
                _tasks.pd(np.array(_tasks.TARGET), _tasks.LIMIT)
                if method == "pd"
                else (Planner if method == "planner" else EnergyShaping)(
                    estimator or plant, _tasks.TARGET, limits=_tasks.LIMIT
                )
            )
            runs.append(simulate(plant, controller, estimator, x0=_tasks.START, seed=2 * seed + episode))
    return runs


def trial(name: str, method: str, seed: int) -> list[float]:
    """The cost of both episodes, then the first one's final error and the largest input of either."""
    runs, target = episodes(name, method, seed), _tasks.TARGET[0]
    largest = max(np.abs(run.u).max() for run in runs)
    return [*(run.cost(target) for run in runs), _tasks.final_error(runs[0], target), largest]


def run(settings: Settings) -> Table:
    seeds = settings.size(20, 2)
    labels = {"true": "true model", "learned": "Estimator", "exact": "ExactEstimator", "pd": "PD"}
    results = settings.over_seeds(trial, [(p, m) for p in OSCILLATORS for m in labels], seeds, "closed loop")
    rows: list[list[Cell]] = []
    for (name, method), values in results.items():
        table = np.array(values)
        first, second = np.median(table[:, :2] / np.array(results[name, "true"])[:, :2], axis=0)
        cells: list[Cell] = [int(np.sum(table[:, 2] <= _tasks.TOLERANCE)), table[:, 3].max(), first, second]
        if method == "learned":
            cells = [
                Figure(int(np.sum(table[:, 2] <= _tasks.TOLERANCE)), at_least=seeds),
                Figure(table[:, 3].max(), at_most=_tasks.LIMIT),
                Figure(first, at_most=1.25),
                Figure(second, at_most=1.05),
            ]
        rows.append([name, labels[method], np.median(table[:, 0]), *cells])
    note = (
        f"{seeds} seeds. From (-0.5, 0) to (0.8, 0) in 12 s with |u| ≤ 8, noise 0.02 and samples 10 to 30 ms apart. "
        "Settled: the true |q - 0.8| ≤ 0.02 over the first episode's last 2 s. Cost: the median of ∫(q - 0.8)² dt, "
        "then of its ratio to EnergyShaping's on the true model with the same seed. ExactEstimator keeps the first "
        "guesses and fixed hyperparameters. The PD gains are 16 and 8; it has no model, so the spring leaves an offset."
    )
    columns = ["Plant", "Model", "Cost", "Settled", "Largest input", "Ratio, episode 1", "Ratio, episode 2"]
    return Table("Closed loop from no knowledge", columns, rows, [note])
