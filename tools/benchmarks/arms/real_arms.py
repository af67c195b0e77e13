"""The torques of two real robot arms on a motion that was not learned from, beside the textbook's least squares."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import rtmsphs as rt
from rtmsphs._display.plots import BAND
from rtmsphs._errors import require
from rtmsphs._identify.filtering import Motion, filtered
from rtmsphs._types import Array

from ..frame import Cell, Figure, Settings, Table, Unavailable


class Arm(NamedTuple):
    """A recording. A row of `shared` is a motor that turns with several joints, as a weight on each joint's angle."""

    stem: str
    cutoff: float  # Of the filter, in Hz
    most: float  # The target for the error, in %
    shared: Sequence[Sequence[float]] = ()


ARMS = {"Stäubli TX40": Arm("tx40", 40.0, 8, shared=[[0, 0, 0, 0, 1, 1]]), "KUKA LWR 4": Arm("lwr4", 6.0, 11)}
SOURCES = (
    "TX40: Nguyen, CNRS and Toward, Apache-2.0; `examples/staubli_TX40` in github.com/thanhndv212/figaroh-examples, "
    "one run split in two, with the motors' angles and torques converted to the joints'. LWR 4: LGPL-3.0; measurements "
    "1 and 3 of `data/KUKA/HW` in github.com/kjyv/FloBaRoID. Each is a URDF and two CSV files of time, q1, …, u1, …"
)


def _read(path: Path, d: int) -> tuple[Array, Array, Array]:
    rows = np.loadtxt(path, delimiter=",", skiprows=1)
    return rows[:, 1 : 1 + d], rows[:, 0], rows[:, -d:]


def _error(torques: Array, test: Motion) -> float:
    return 100 * float(np.linalg.norm(torques - test.u) / np.linalg.norm(test.u))


def textbook(urdf: Path, train: Motion, test: Motion, shared: Sequence[Sequence[float]] = ()) -> Array:
    """Weighted least squares on Pinocchio's regressor, with an offset a joint, and a rotor and two frictions a motor.

    Each joint has a motor of its own. One more turns by gᵀq for each row g of `shared`, and its torque τ acts as g τ.
    """
    pinocchio = require("pinocchio", "bench")
    model = pinocchio.buildModelFromUrdf(str(urdf))
    data, eye = model.createData(), np.eye(model.nv)
    gearing = np.vstack([eye, *shared])

    def row(q: Array, v: Array, a: Array) -> Array:
        links = pinocchio.computeJointTorqueRegressor(model, data, q, v, a)
        motors = [gearing.T * term for term in (gearing @ a, gearing @ v, np.sign(gearing @ v))]
        return np.hstack([links, *motors, eye])

    def regressor(motion: Motion) -> Array:
        return np.array(list(map(row, motion.q, motion.v, motion.a)))

    rows, sizes = regressor(train), np.ones(model.nv)
    for _ in range(2):
        weights = np.linalg.lstsq(np.concatenate(rows / sizes[:, None]), (train.u / sizes).ravel(), rcond=1e-9)[0]
        sizes = np.std(rows @ weights - train.u, axis=0)
    return regressor(test) @ weights


def run(settings: Settings) -> Table:
    rows: list[list[Cell]] = []
    for name, (stem, cutoff, most, shared) in ARMS.items():
        paths = [Path(settings.data or ".", stem + end) for end in (".urdf", "_train.csv", "_test.csv")]
        if not all(path.is_file() for path in paths):
            raise Unavailable(f"Give --data a folder with {', '.join(path.name for path in paths)}. {SOURCES}")
        structure = rt.Structure.from_urdf(paths[0])
        logs = [_read(path, structure.inputs) for path in paths[1:]]
        train, test = (filtered(*log, cutoff) for log in logs)
        (estimator := rt.Estimator(structure, inputs="sampled")).observe_many(*logs[0])
        found = estimator.torque(test.q, test.v, test.a)
        plain = _error(textbook(paths[0], train, test), test)
        told = _error(textbook(paths[0], train, test, shared), test) if shared else None
        covered = float(np.mean(np.abs(found.mean - test.u) < BAND * found.std))
        rows.append([name, plain, told, Figure(_error(found.mean, test), at_most=most), Figure(covered, at_least=0.85)])
    note = (
        "One pass over the raw positions and torques. The test is filtered forwards and backwards by a Butterworth of "
        "fourth order, at 40 Hz for the Stäubli and 6 Hz for the KUKA, and differentiated. The error is the norm of "
        "the torques' error over theirs. The textbook fit is weighted least squares on the training log, so filtered, "
        "with ten parameters a link and a rotor, two frictions and an offset a joint. The Stäubli's last motor turns "
        "with the sum of joints 5 and 6. Told of that, the fit has a rotor and two frictions for that sum too. "
        "`Estimator` is not told."
    )
    columns = "Arm", "Textbook, %", "Told of the wrist, %", "Error, %", "Within the 95% band"
    return Table("Real arms", columns, rows, [note, SOURCES])
