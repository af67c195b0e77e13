"""The torques of two real robot arms on a motion that was not learned from, beside the textbook's least squares."""

from pathlib import Path

import numpy as np

import rtmsphs as rt
from rtmsphs._display.plots import BAND
from rtmsphs._errors import require
from rtmsphs._identify.filtering import Motion, filtered
from rtmsphs._types import Array

from ..frame import Cell, Figure, Settings, Table, Unavailable

# Each arm's files, the cut-off of its filter in Hz, and the largest error in %.
ARMS = {"Stäubli TX40": ("tx40", 40.0, 8), "KUKA LWR 4": ("lwr4", 6.0, 11)}
SOURCES = (
    "TX40: Nguyen, CNRS and Toward, Apache-2.0; `examples/staubli_TX40` in github.com/thanhndv212/figaroh-examples, "
    "one run split in two, with the motors' angles and torques converted to the joints'. LWR 4: LGPL-3.0; measurements "
    "1 and 3 of `data/KUKA/HW` in github.com/kjyv/FloBaRoID. Each is a URDF and two CSV files of time, q1, …, u1, …"
)


def _read(path: Path, d: int) -> tuple[Array, Array, Array]:
    rows = np.loadtxt(path, delimiter=",", skiprows=1)
    return rows[:, 1 : 1 + d], rows[:, 0], rows[:, -d:]


def textbook(urdf: Path, train: Motion, test: Motion) -> Array:
    """Weighted least squares on Pinocchio's regressor, with a rotor, two frictions and an offset for each joint."""
    pinocchio = require("pinocchio", "bench")
    model = pinocchio.buildModelFromUrdf(str(urdf))
    data, eye = model.createData(), np.eye(model.nv)

    def row(q: Array, v: Array, a: Array) -> Array:
        links = pinocchio.computeJointTorqueRegressor(model, data, q, v, a)
        return np.hstack([links, eye * a, eye * v, eye * np.sign(v), eye])

    def regressor(motion: Motion) -> Array:
        return np.array(list(map(row, motion.q, motion.v, motion.a)))

    rows, sizes = regressor(train), np.ones(model.nv)
    for _ in range(2):
        weights = np.linalg.lstsq(np.concatenate(rows / sizes[:, None]), (train.u / sizes).ravel(), rcond=1e-9)[0]
        sizes = np.std(rows @ weights - train.u, axis=0)
    return regressor(test) @ weights


def run(settings: Settings) -> Table:
    rows: list[list[Cell]] = []
    for name, (stem, cutoff, most) in ARMS.items():
        paths = [Path(settings.data or ".", stem + end) for end in (".urdf", "_train.csv", "_test.csv")]
        if not all(path.is_file() for path in paths):
            raise Unavailable(f"Give --data a folder with {', '.join(path.name for path in paths)}. {SOURCES}")
        structure = rt.Structure.from_urdf(paths[0])
        logs = [_read(path, structure.inputs) for path in paths[1:]]
        train, test = (filtered(*log, cutoff) for log in logs)
        (estimator := rt.Estimator(structure, inputs="sampled")).observe_many(*logs[0])
        found = estimator.torque(test.q, test.v, test.a)
        ours, theirs = (
            100 * float(np.linalg.norm(torques - test.u) / np.linalg.norm(test.u))
            for torques in (found.mean, textbook(paths[0], train, test))
        )
        covered = float(np.mean(np.abs(found.mean - test.u) < BAND * found.std))
        rows.append([name, theirs, Figure(ours, at_most=most), Figure(covered, at_least=0.85)])
    note = (
        "One pass over the raw positions and torques. The test is filtered forwards and backwards by a Butterworth of "
        "fourth order, at 40 Hz for the Stäubli and 6 Hz for the KUKA, and differentiated. The error is the norm of "
        "the torques' error over theirs. The textbook fit is weighted least squares on the training log, so filtered."
    )
    return Table("Real arms", ["Arm", "Textbook, %", "Error, %", "Within the 95% band"], rows, [note, SOURCES])
