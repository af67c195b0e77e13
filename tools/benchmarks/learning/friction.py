"""Friction curves that `friction="learned"` finds, and what the option does to predictions of real rigs."""

import numpy as np

import rtmsphs as rt
from rtmsphs._types import Array

from ..frame import Cell, Figure, Settings, Table
from ..recorded import recordings
from ..rigs.small import FRICTIONS, NOISE, SPRINGS, STEP, Axis, pushes
from ..rigs.streams import measured, relative_error


def learn(name: str, duration: float, seed: int) -> tuple[rt.Estimator, Array]:
    """An estimator after one run, and the true velocities. The seeds take turns on the springs."""
    spring = list(SPRINGS)[seed % len(SPRINGS)]
    data = Axis(SPRINGS[spring], FRICTIONS[name]).run(pushes(seed, round(duration / STEP)))
    estimator = rt.Estimator(rt.Structure.mechanical(friction="learned", angles=[0] * (spring == "pendulum")))
    estimator.observe_many(*measured(data, NOISE, seed))
    return estimator, data.X[:, 1]


def trial(name: str, duration: float, seed: int) -> tuple[float, float]:
    """The curve's relative RMS error at the velocities visited, and the share of them at which its band holds."""
    estimator, v = learn(name, duration, seed)
    found, truth = estimator.friction(v[:, None]), np.array([[FRICTIONS[name](speed)] for speed in v])
    return relative_error(found.mean, truth), float(np.mean(np.abs(found.mean - truth) <= 1.96 * found.std))


def run(settings: Settings) -> Table:
    names, seeds, duration = settings.size((list(FRICTIONS), 6, 30.0), (["quadratic drag"], 1, 8.0))
    runs = settings.over_seeds(trial, [(name, duration) for name in names], seeds, "friction")
    rows: list[list[Cell]] = []
    for (name, _), results in runs.items():
        errors, covered = np.transpose(results)
        rows.append([name, 100 * np.median(errors), Figure(100 * errors.max(), at_most=5), covered.mean(), None, None])
    notes = [
        f"{seeds} runs of {duration:g} s at 50 Hz with noise {NOISE}, on a hardening spring and a pendulum in turn. "
        "The error is the curve's relative RMS at the velocities visited, and coverage is that of its 95% band there."
    ]
    if not settings.quick and settings.data and all((settings.data / name).is_file() for name in recordings.FILES):
        for task in recordings.driven_pendulum, recordings.free_pendulum, recordings.unbalanced_disk:
            errors = np.array([task(settings.data, friction)[0] for friction in ("coulomb", "learned")])
            dry, learned = np.sqrt(np.mean(errors**2, axis=1))
            rows.append([task.__name__.replace("_", " "), None, None, None, Figure(learned, at_most=dry), dry])
        notes += [
            "Recordings are scored as in `recordings`, by the RMS angle error over all runs.",
            recordings.SOURCES,
        ]
    columns = "Friction", "Median error, %", "Worst error, %", "Coverage", "Prediction error", "With dry friction"
    return Table("Friction curves", columns, rows, notes)
