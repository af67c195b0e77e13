"""What sensor spikes cost in accuracy."""

import numpy as np

from rtmsphs.tools.paper import protocol

from ..frame import Cell, Figure, Settings, Table
from ..rigs.oscillators import CELLS, learned

SHARE, SIZE = 0.02, 50.0


def spiked(data: protocol.Data, noise: float, seed: int) -> protocol.Data:
    """The data with one component of 2% of the samples, any of them, thrown 50 standard deviations up or down."""
    rng, X = np.random.default_rng([seed, 1]), data.X.copy()
    rows = rng.choice(len(X), round(SHARE * len(X)), replace=False)
    X[rows, rng.integers(X.shape[1], size=len(rows))] += SIZE * noise * rng.choice([-1, 1], len(rows))
    return data._replace(X=X)


def trial(plant: str, noise: float, seed: int) -> list[float]:
    """The drift MSE without and with spikes."""
    clean, truth = protocol.data(plant, noise, seed), protocol.mesh(plant)
    return [protocol.score(learned(plant, data), truth).drift_mse for data in (clean, spiked(clean, noise, seed))]


def run(settings: Settings) -> Table:
    seeds = settings.size(10, 2)
    errors = settings.medians(trial, CELLS, seeds, "spikes")
    rows: list[list[Cell]] = [
        [*cell, clean, dirty, Figure(dirty / clean, at_most=2)] for cell, (clean, dirty) in errors.items()
    ]
    note = f"Drift MSE, median of {seeds} seeds, with {SHARE:.0%} of samples spiked by {SIZE:g} standard deviations."
    return Table("Sensor spikes", ["Plant", "Noise", "Clean", "Spiked", "Spiked / clean"], rows, [note])
