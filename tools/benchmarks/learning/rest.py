"""Whether a long rest erodes what was learned, or winds the variance up."""

from itertools import product

import numpy as np

import rtmsphs as rt
from rtmsphs.sims._plants import duffing
from rtmsphs.tools.paper.protocol import Data

from ..frame import Cell, Figure, Settings, Table
from ..rigs.oscillators import structure
from ..rigs.streams import drift_error, driven, measured

FORGETTING, STEP, NOISE = 20.0, 0.02, 0.02
ACTIVE, SETTLING = 2000, 2000


def trial(form: str, forgetting: float | None, resting: int, seed: int) -> list[float]:
    """The drift's error before and after the rest, and the largest variance of H during it over the prior's."""

    plant, k = duffing(), np.arange(ACTIVE + SETTLING + resting)
    motion = driven(plant, STEP * k[: ACTIVE + SETTLING], seed, strength=k[: ACTIVE + SETTLING] < ACTIVE)
    X, U = (np.pad(column, ((0, resting), (0, 0))) for column in (motion.X, motion.U))
    data, region = measured(Data(X, STEP * k, U), NOISE, seed), X[:ACTIVE:10]
    estimator = rt.Estimator(structure("duffing", form), inputs="sampled", forgetting=forgetting)
    estimator.observe_many(*(column[: ACTIVE + SETTLING] for column in data))
    before, peak = drift_error(estimator, plant, region), 0.0
    for rows in np.array_split(k[ACTIVE + SETTLING :], 10):
        estimator.observe_many(*(column[rows] for column in data))
        prior = rt.Estimator(estimator.structure, hyper=estimator.hyper, tuning="off")
        peak = max(peak, np.max(estimator.hamiltonian(region).cov / prior.hamiltonian(region).cov))
    return [before, drift_error(estimator, plant, region), peak]


def run(settings: Settings) -> Table:
    seeds, resting = settings.size((3, 100_000), (1, 5000))
    cases = product(("free-form", "mechanical"), (None, FORGETTING), [resting])
    rows: list[list[Cell]] = []
    for (form, forgetting, _), runs in settings.over_seeds(trial, cases, seeds, "rest").items():
        before, after, peak = np.transpose(runs)
        growth = float(np.median(after / before))
        checks: list[Cell] = (
            [growth, Figure(peak.max(), at_most=1)] if forgetting else [Figure(growth, at_most=1.1), peak.max()]
        )
        rows.append([form, forgetting or "off", np.median(before), np.median(after), *checks])
    note = (
        f"Duffing is driven for {ACTIVE:,} samples, comes to rest, and stays there for {resting:,}. Errors are the "
        f"drift's relative RMS over the driven states, median of {seeds} seeds. The last column is the largest ratio, "
        "at any of those states and seeds, of the variance of H to that of a new estimator with the same `hyper`."
    )
    columns = "Structure", "Forgetting", "Error before", "Error after", "After / before", "Variance / prior"
    return Table("A long rest", columns, rows, [note])
