"""Learning twelve states: six masses on nonlinear springs."""

import numpy as np

import rtmsphs as rt
from rtmsphs.sims._plants import chain

from ..frame import Figure, Settings, Table
from ..rigs.streams import drift_error, driven, measured, relative_error

STEP, NOISE = 0.05, 0.01


def trial(samples: int, seed: int) -> list[float]:
    """Relative errors along a fresh trajectory: of the drift, of its accelerations, and of the best linear drift."""
    plant, t = chain(), STEP * np.arange(samples)
    data, fresh = driven(plant, t, seed), driven(plant, t[:2000], seed + 1000).X[::5]
    estimator = rt.Estimator(plant.structure, inputs="sampled")
    estimator.observe_many(*measured(data, NOISE * data.X.std(axis=0), seed))
    truth = plant.drift(fresh).mean
    return [
        drift_error(estimator, plant, fresh),
        relative_error(estimator.drift(fresh).mean[:, 6:], truth[:, 6:]),
        relative_error(fresh @ np.linalg.lstsq(fresh, truth, rcond=None)[0], truth),
    ]


def run(settings: Settings) -> Table:
    seeds, samples = settings.size((3, 5000), (1, 100))
    drift, acceleration, linear = settings.medians(trial, [(samples,)], seeds, "chain")[samples,]
    note = (
        f"Relative RMS error along a trajectory under another random input, median of {seeds} seeds. Samples come "
        f"every {STEP:g} s, with noise of {NOISE:.0%} of each state's spread. The linear model is fitted to the true "
        "drift along that same trajectory."
    )
    columns = "Samples", "Drift", "Accelerations alone", "Best linear model"
    return Table("The 12-state chain", columns, [[samples, Figure(drift, at_most=0.05), acceleration, linear]], [note])
