"""Prediction on public recordings of real hardware, after one pass with nothing set but the structure."""

from pathlib import Path

import numpy as np

import rtmsphs as rt
from rtmsphs._angles import wrap
from rtmsphs._types import Array
from rtmsphs.tools.paper.protocol import Data

from ..frame import Cell, Figure, Settings, Table, Unavailable
from ..timing import seconds

FILES = (
    "driven_pendulum_train.csv",
    "driven_pendulum_test.csv",
    "free_pendulum_train.csv",
    "free_pendulum_test.csv",
    "unbalanced_disk.csv",
)
SOURCES = (
    "Driven pendulum: Wiebe et al., JOSS 2022, BSD-3; `results/control_method_{ddp,direct_collocation}/"
    "data_measured.csv` in github.com/dfki-ric-underactuated-lab/torque_limited_simple_pendulum. "
    "Free pendulum: Kaheman et al., 2022, MIT; `SinglePendulumDataForParameterEstimation.mat` in "
    "github.com/dynamicslab/MultiArm-Pendulum, as CSV with the columns run, time, angle and velocity. "
    "Unbalanced disk: Beintema, BSD-3; `disc-benchmark-files/training-val-test-data.csv` in "
    "github.com/GerbenBeintema/gym-unbalanced-disk."
)
NAMES = "driven_pendulum", "free_pendulum", "unbalanced_disk"
DISK_STEP, DISK_TEST = 0.025, 5000


def lesson(folder: Path, name: str, friction: str = "coulomb") -> tuple[rt.Estimator, list[Data]]:
    """A new estimator for a recording, and the episodes that it is to learn from."""
    structure = rt.Structure.mechanical(inputs=int(name != "free_pendulum"), friction=friction, angles=[0])
    if name == "unbalanced_disk":
        u, angle = read(folder, "unbalanced_disk.csv")[:-DISK_TEST].T
        X = np.column_stack([angle, np.full(len(u), np.nan)])
        return rt.Estimator(structure, input_delay="learn"), [Data(X, DISK_STEP * np.arange(len(u)), u)]
    tables = runs(folder, f"{name}_train.csv") if name == "free_pendulum" else [read(folder, f"{name}_train.csv")]
    episodes = [Data(rows[:, 1:3], rows[:, 0], rows[:, 3 : 3 + structure.inputs]) for rows in tables]
    return rt.Estimator(structure), episodes


def learn(estimator: rt.Estimator, episodes: list[Data]) -> float:
    """Learn from the episodes, and return the time that took over their duration."""
    spent = 0.0
    for episode in episodes:
        estimator.new_episode()
        spent += seconds(estimator.observe_many, *episode)
    return spent / sum(float(np.ptp(episode.t)) for episode in episodes)


def driven_pendulum(folder: Path, friction: str = "coulomb") -> tuple[list[float], rt.Estimator, float]:
    """The angle's error 0.25 s after every 25th test row, the estimator, and its time over the recording's."""
    estimator, train = lesson(folder, "driven_pendulum", friction)
    load, test = learn(estimator, train), read(folder, "driven_pendulum_test.csv")
    t, errors = test[:, 0], []
    for start in range(0, len(t), 25):
        end = int(np.searchsorted(t, t[start] + 0.25))
        if end < len(t):
            path = estimator.predict(test[start, 1:3], t[start : end + 1], test[start : end + 1, 3]).mean
            errors.append(path[-1, 0] - test[end, 1])
    return [_rms(np.array(errors))], estimator, load


def free_pendulum(folder: Path, friction: str = "coulomb") -> tuple[list[float], rt.Estimator, float]:
    """The same for each test run, predicted whole from its first row."""
    estimator, train = lesson(folder, "free_pendulum", friction)
    load, test = learn(estimator, train), runs(folder, "free_pendulum_test.csv")
    errors = [_rms(estimator.predict(run[0, 1:], run[:, 0]).mean[:, 0] - run[:, 1]) for run in test]
    return errors, estimator, load


def unbalanced_disk(folder: Path, friction: str = "coulomb") -> tuple[list[float], rt.Estimator, float]:
    """The same for the last 5,000 rows, predicted from the inputs alone after learning from the angle alone."""
    u, angle = read(folder, "unbalanced_disk.csv").T
    t, split = DISK_STEP * np.arange(len(u)), len(u) - DISK_TEST
    estimator, train = lesson(folder, "unbalanced_disk", friction)
    load = learn(estimator, train)
    path = estimator.predict(estimator.state.mean, t[split - 1 :], u[split - 1 :]).mean
    return [_rms(path[1:, 0] - angle[split:])], estimator, load


def run(settings: Settings) -> Table:
    if settings.data is None or not all((settings.data / name).is_file() for name in FILES):
        raise Unavailable(f"Pass --data DIR, a folder that holds {', '.join(FILES)}. {SOURCES}")
    rows: list[list[Cell]] = []
    for task, targets in ((driven_pendulum, [0.06]), (free_pendulum, [0.02, 0.035]), (unbalanced_disk, [0.06])):
        viscous = task(settings.data, "viscous")[0]
        errors, estimator, load = task(settings.data)
        delay = float(estimator.params["input_delay"].mean) if "input_delay" in estimator.params else None
        for k, (error, plain, target) in enumerate(zip(errors, viscous, targets, strict=True), start=1):
            name = task.__name__.replace("_", " ") + (f", run {k}" if len(targets) > 1 else "")
            rows.append([name, Figure(error, at_most=target), plain, delay, Figure(load, at_most=1)])
    columns = "Recording", "With dry friction", "Viscous only", "Learned delay, s", "Time to learn / duration"
    note = (
        "RMS angle error in radians, with `Structure.mechanical(angles=[0])`. The driven pendulum is predicted 0.25 s "
        "ahead, the free one over whole 9 s runs, and the disk over 125 s from its inputs alone."
    )
    return Table("Real recordings", columns, rows, [note, SOURCES])


def read(folder: Path, name: str) -> Array:
    return np.loadtxt(folder / name, delimiter=",", skiprows=1)


def runs(folder: Path, name: str) -> list[Array]:
    rows = read(folder, name)
    return [rows[rows[:, 0] == run, 1:] for run in np.unique(rows[:, 0])]


def _rms(angles: Array) -> float:
    """The RMS of differences of angles, each taken the short way round."""
    return float(np.sqrt(np.mean(wrap(angles) ** 2)))
