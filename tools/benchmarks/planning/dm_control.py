"""dm_control's cartpole swingup, given only that it has a cart, an angle and one input. Its pole is upright at 0."""

import numpy as np

from ..frame import Cell, Figure, Settings, Table
from ..rigs.suites import episodes


def trial(count: int, seed: int) -> list[float]:
    """The return of each episode."""
    return [episode.total for episode in episodes("cartpole swingup", seed, count)]


def run(settings: Settings) -> Table:
    seeds, targets = settings.size(20, 1), settings.size((700, 840), (700,))
    (returns,) = settings.over_seeds(trial, [(len(targets),)], seeds, "dm_control").values()
    rows: list[list[Cell]] = [
        [k + 1, Figure(column.mean(), at_least=target), np.median(column), column.min()]
        for k, (column, target) in enumerate(zip(np.transpose(returns), targets, strict=True))
    ]
    note = f"{seeds} seeds. An episode of 1,000 steps returns at most 1,000. The first starts from no knowledge."
    return Table("dm_control's cartpole swingup", ["Episode", "Mean return", "Median", "Worst"], rows, [note])
