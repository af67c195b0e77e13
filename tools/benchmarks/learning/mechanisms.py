"""Learning simulated mechanisms whose inertia depends on the pose."""

import numpy as np

import rtmsphs as rt
from rtmsphs.tools.paper.protocol import Data

from ..frame import Cell, Figure, Settings, Table
from ..rigs.mujoco import RIGS, Rig


def noisy(rig: Rig, seed: int, duration: float = 20.0, encoders_only: bool = False) -> Data:
    """What the sensors read in a run under sines."""
    X, t, U = rig.sines(seed, duration)
    return Data(X + np.random.default_rng([seed, 3]).normal(size=X.shape) * rig.noise(encoders_only), t, U)


def score(model: rt.Model, rig: Rig, seed: int) -> tuple[float, float]:
    """The worst joint's relative RMS error of the unforced acceleration along a run, and its 95% band's coverage."""
    X = rig.sines(seed)[0][::5]
    truth, drift = np.array([rig.acceleration(x) for x in X]), model.drift(X)
    error = drift.mean[:, rig.dof :] - truth
    worst = np.max(np.linalg.norm(error, axis=0) / np.linalg.norm(truth, axis=0))
    return float(worst), float(np.mean(np.abs(error) <= 1.96 * drift.std[:, rig.dof :]))


def trial(name: str, encoders_only: bool, duration: float, seed: int) -> tuple[float, float]:
    rig = RIGS[name]()
    estimator = rt.Estimator(rig.unknown())
    estimator.observe_many(*noisy(rig, seed, duration, encoders_only))
    return score(estimator, rig, seed + 1000)


def run(settings: Settings) -> Table:
    names, seeds, duration = settings.size((list(RIGS), 10, 20.0), (["cart-pole"], 1, 3.0))
    cases = [(name, encoders_only, duration) for name in names for encoders_only in (False, True)]
    rows: list[list[Cell]] = []
    for (name, encoders_only, _), results in settings.over_seeds(trial, cases, seeds, "mechanisms").items():
        errors, coverages = np.transpose(results)
        most = 5 if RIGS[name]().dof == 3 else 4 if encoders_only else 2
        figures = Figure(100 * np.median(errors), at_most=most), 100 * errors.max()
        sensors = "positions" if encoders_only else "all"
        rows.append([name, sensors, *figures, Figure(coverages.mean(), at_least=0.9), coverages.min()])
    note = (
        f"MuJoCo plants at 100 Hz with noise 0.001 on positions and 0.02 on velocities, learned for {duration:g} s "
        "from rest under five sines an input. The error is the worst joint's relative RMS error of the unforced "
        f"acceleration along another such run, and the coverage that of its 95% band. {seeds} seeds."
    )
    columns = "Plant", "Measured", "Median error, %", "Worst error, %", "Mean coverage", "Least coverage"
    return Table("Simulated mechanisms", columns, rows, [note])
