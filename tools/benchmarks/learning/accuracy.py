"""The drift's error on the oscillators, beside the paper's method and PySINDy."""

from itertools import product

from rtmsphs.tools.paper import protocol

from ..frame import Cell, Figure, Settings, Table
from ..rigs.oscillators import CELLS, learned
from . import sindy

# Measured once under this protocol, as medians of 10 seeds with L-BFGS training.
PAPER_AB3 = dict(zip(CELLS, (3.9e-4, 0.011, 0.051, 0.098, 0.14, 0.29, 0.12, 0.76, 1.6), strict=True))


def trial(plant: str, noise: float, form: str, seed: int) -> float:
    """The drift MSE of one run."""
    estimator, truth = learned(plant, protocol.data(plant, noise, seed), form), protocol.mesh(plant)
    return protocol.drift_mse(estimator.drift(truth.points).mean, truth)


def run(settings: Settings) -> Table:
    seeds = settings.size(30, 2)
    cases = [(*cell, form) for cell, form in product(CELLS, ("free-form", "mechanical"))]
    ours = settings.medians(trial, cases, seeds, "accuracy")
    notes = [
        f"Drift MSE, median of {seeds} seeds. The paper's AB-3 is a reference carried over from an earlier run of this "
        "protocol (10 seeds), not measured here. The mechanical structure has constant damping, so it cannot "
        "represent Van der Pol."
    ]
    try:
        peer = settings.medians(sindy.best_error, CELLS, seeds, "PySINDy")
        notes.append("PySINDy has a cubic library, and for each run the best of nine fits by the true error.")
    except ImportError as missing:
        peer = {}
        notes.append(f"PySINDy was not run. {missing}")
    rows: list[list[Cell]] = []
    for cell in CELLS:
        free, mechanical = ours[*cell, "free-form"], ours[*cell, "mechanical"]
        lead = Figure(peer[cell] / min(free, mechanical), at_least=1) if peer else None
        paper = PAPER_AB3[cell]
        rows.append([*cell, free, mechanical, paper, Figure(paper / free, at_least=20), peer.get(cell), lead])
    columns = "Plant", "Noise", "Free-form", "Mechanical", "AB-3", "AB-3 / free-form", "PySINDy", "PySINDy / our better"
    return Table("Accuracy on the oscillators", columns, rows, notes)
