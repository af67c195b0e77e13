"""Following a plant whose stiffness steps up by half."""

from itertools import product

import numpy as np

import rtmsphs as rt
from rtmsphs.sims._plants import duffing, mass_spring

from ..frame import Cell, Figure, Settings, Table
from ..rigs.oscillators import structure
from ..rigs.streams import driven, measured, relative_error

FORGETTING, STEP, NOISE = 20.0, 0.02, 0.01
STIFFENED = {"mass-spring": lambda k: mass_spring(k, damping=0.5), "duffing": lambda k: duffing(k, cubic=5 * k)}


def trial(plant: str, form: str, seed: int) -> list[float]:
    """The force's relative error just before the step, and 1, 3 and 5 time constants after it."""
    estimator = rt.Estimator(structure(plant, form), inputs="sampled", forgetting=FORGETTING)
    span = round(FORGETTING / STEP)
    t = STEP * np.arange(10 * span + 1)
    old, new = STIFFENED[plant](1.0), STIFFENED[plant](1.5)
    before = driven(old, t[: 5 * span + 1], seed)
    after = driven(new, t[5 * span :], seed, before.X[-1])
    X, U = (np.concatenate([a, b[1:]]) for a, b in ((before.X, after.X), (before.U, after.U)))
    noisy, errors, start = measured(before._replace(X=X, t=t, U=U), NOISE, seed), [], 0
    for constants in (5, 6, 8, 10):
        stop = constants * span + 1
        estimator.observe_many(*(column[start:stop] for column in noisy))
        recent = X[stop - span : stop : 5]
        truth = (old if constants == 5 else new).gradient(recent).mean
        errors.append(relative_error(estimator.gradient(recent).mean[:, 0], truth[:, 0]))
        start = stop
    return errors


def run(settings: Settings) -> Table:
    seeds = settings.size(3, 1)
    errors = settings.medians(trial, product(STIFFENED, ("free-form", "mechanical")), seeds, "change")
    rows: list[list[Cell]] = [[*case, *e[:-1], Figure(e[-1], at_most=0.05)] for case, e in errors.items()]
    note = (
        f"Relative RMS error of the force ∂H/∂q over the states of the last time constant, median of {seeds} seeds. "
        f"τ = {FORGETTING:g} s, with samples every {STEP:g} s and noise {NOISE:g}. The mass-spring has damping 0.5."
    )
    columns = "Plant", "Structure", "Before", "After τ", "After 3τ", "After 5τ"
    return Table("A 50% step in stiffness", columns, rows, [note])
