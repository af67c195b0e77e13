"""Prediction on public recordings of a two-joint arm and a rotary pendulum, after one pass."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import savgol_filter

import rtmsphs as rt
from rtmsphs._angles import wrap
from rtmsphs.tools.paper.protocol import Data

from ..frame import Cell, Figure, Settings, Table, Unavailable
from .recordings import learn


class Recording(NamedTuple):
    """`textbook` is the error of the rigid-body equations with dry friction, fitted offline to this same score."""

    inputs: int
    angles: list[int]
    horizon: float
    textbook: float


# The rotary pendulum's arm has a cable that acts as a spring, so it is not periodic.
RECORDINGS = {"arm": Recording(2, [0, 1], 0.25, 0.101), "rotary": Recording(1, [1], 0.5, 0.060)}
FILES = [f"{name}_{part}.csv" for name in RECORDINGS for part in ("train", "test")]
SOURCES = (
    "Arm: Wiebe et al., BSD-3; `data/experiment_records/design_A.0/20220815/sys_id` in "
    "github.com/dfki-ric-underactuated-lab/double_pendulum, trajectories 04, 01, 03 and 00 to learn and 02 to test, as "
    "CSV with the columns run, time, q1, q2, v1, v2, u1, u2. Rotary pendulum: a Quanser Qube Servo 2, MIT; `data/` in "
    "github.com/svanesch/tustinNetTransferLearning, with the columns run, time, q1, q2, u."
)


def runs(path: Path, inputs: int) -> list[Data]:
    """Each run, with NaN for velocities that were not logged."""
    rows = np.loadtxt(path, delimiter=",", skiprows=1)
    X = np.hstack([rows[:, 2:-inputs], np.full((len(rows), 2), np.nan)])[:, :4]
    return [Data(X[own], rows[own, 1], rows[own, -inputs:]) for own in rows[:, 0] == np.unique(rows[:, :1], axis=0)]


def lesson(
    folder: Path, name: str, friction: str = "coulomb", inertia: str = "learned"
) -> tuple[rt.Estimator, list[Data]]:
    """A new estimator for a recording, and the episodes that it is to learn from."""
    inputs, angles, *_ = RECORDINGS[name]
    structure = rt.Structure.mechanical(2, inputs, friction, angles, inertia=inertia)
    return rt.Estimator(structure), runs(folder / f"{name}_train.csv", inputs)


def error(estimator: rt.Estimator, tests: list[Data], horizon: float) -> float:
    """The RMS angle error at the horizon, from the measured state every 0.2 s."""
    misses = []
    for X, t, U in tests:
        rates = savgol_filter(np.unwrap(X[:, :2], axis=0), 7, 3, deriv=1, delta=np.median(np.diff(t)), axis=0)
        starts = np.where(np.isnan(X), np.tile(rates, 2), X)
        for start in np.searchsorted(t, np.arange(t[0], t[-1], 0.2)):
            if (end := int(np.searchsorted(t, t[start] + horizon))) < len(t):
                path = estimator.predict(starts[start], t[start : end + 1], U[start : end + 1]).mean
                misses.append(wrap(path[-1, :2] - X[end, :2]))
    return float(np.sqrt(np.mean(np.square(misses))))


def run(settings: Settings) -> Table:
    if settings.data is None or not all((settings.data / name).is_file() for name in FILES):
        raise Unavailable(f"Pass --data DIR, a folder that holds {', '.join(FILES)}. {SOURCES}")
    rows: list[list[Cell]] = []
    for name, (inputs, _, horizon, textbook) in RECORDINGS.items():
        test = runs(settings.data / f"{name}_test.csv", inputs)
        errors, loads = [], []
        for friction, inertia in (("coulomb", "learned"), ("learned", "learned"), ("coulomb", "constant")):
            estimator, train = lesson(settings.data, name, friction, inertia)
            loads.append(learn(estimator, train))
            errors.append(error(estimator, test, horizon))
        target = Figure(errors[0], at_most=round(1.3 * textbook, 3))
        rows.append([name, horizon, target, *errors[1:], textbook, Figure(loads[0], at_most=1)])
    columns = "Recording", "Horizon, s", "Learned inertia", "And learned friction", "Constant inertia", "Textbook"
    note = (
        "RMS angle error in radians over both joints, with dry friction. Predictions start every 0.2 s from the "
        "measured state, with a velocity that was not logged from a cubic Savitzky-Golay filter of 7 points. The "
        "textbook figure is a reference carried over from an offline fit of the rigid-body equations to this score."
    )
    return Table("Real mechanisms", [*columns, "Time to learn / duration"], rows, [note, SOURCES])
