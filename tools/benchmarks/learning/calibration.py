"""Whether the error bars of H hold: on the data, far outside it, and after many samples."""

import numpy as np

from rtmsphs.tools.paper import protocol

from ..frame import Cell, Figure, Settings, Table
from ..rigs.oscillators import CELLS, learned


def trial(plant: str, noise: float, dense: bool, seed: int) -> tuple[float, ...]:
    """Ratio and coverage on the mesh, then on the wide mesh. `dense` samples the same 20 s at 1 kHz."""
    data = protocol.data(plant, noise, seed, 20_000, jitter=0.0) if dense else protocol.data(plant, noise, seed)
    estimator = learned(plant, data)
    meshes = protocol.mesh(plant), protocol.mesh(plant, wide=True)
    return tuple(score for mesh in meshes for score in protocol.calibration(estimator.hamiltonian(mesh.points), mesh))


def run(settings: Settings) -> Table:
    seeds, dense_seeds = settings.size((30, 10), (2, 1))
    runs = settings.over_seeds(trial, [(*cell, False) for cell in CELLS], seeds, "calibration")
    sparse = {case: np.median(values, axis=0) for case, values in runs.items()}
    dense = settings.medians(trial, [(*cell, True) for cell in CELLS], dense_seeds, "calibration at 1 kHz")
    rows: list[list[Cell]] = []
    for cell in CELLS:
        rows.append([*cell])
        for ratio, coverage in (sparse[*cell, False][:2], dense[*cell, True][:2], sparse[*cell, False][2:]):
            rows[-1] += [Figure(ratio, at_least=0.5, at_most=2), Figure(coverage, at_least=0.9)]
        mean_ratio, _, mean_wide_ratio, _ = np.mean(runs[*cell, False], axis=0)
        rows[-1] += [mean_ratio, mean_wide_ratio]
    scores = [f"{score}{where}" for where in ("", ", 1 kHz", ", wide") for score in ("Ratio", "Coverage")]
    note = (
        "Free-form structure. Ratio is the mean squared error of H over its mean variance, and coverage the share of "
        f"the mesh inside the 95% band. Medians of {seeds} seeds; of {dense_seeds} for 20,000 samples at 1 kHz. "
        "The wide mesh is a full grid over a box twice as wide as the path."
    )
    return Table("Calibration of H", ["Plant", "Noise", *scores, "Mean ratio", "Mean ratio, wide"], rows, [note])
